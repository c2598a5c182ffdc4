"""What every page of the console shares: its place under /operator, its guard and its slots."""

from collections.abc import Callable
from typing import Any, TypeVar

from flask import Blueprint, abort, current_app, redirect, request, url_for
from flask.typing import ResponseReturnValue

from app.features.operators import actions
from app.features.operators.adapters import identity_proxy
from app.features.operators.models import Operator
from app.features.operators.services import operator_sessions
from app.i18n import _
from app.models import db
from app.tenancy import Actor, access, actors, current_caller, gate, hints
from app.web import slots

View = TypeVar("View", bound=Callable[..., Any])

PREFIX = "/operator"
OPERATOR_COOKIE = "operator"
ON_EVERY_HOST = ("/healthz", "/readyz")

CONSOLE = access.Area(
    prefix=PREFIX,
    declared_with="@operator_may(...) and an operator_blueprint()",
    error_template="operators/error.html",
)
access.register_area(CONSOLE)
hints.register_staff_prefix(PREFIX)

# README.md says what goes in each.
slots.declare_slot("console.menu")
slots.declare_slot("console.metrics")
slots.declare_slot("console.organization")
slots.declare_slot("console.organization.facts")
slots.declare_slot("console.user.facts")
slots.declare_slot("console.users")
slots.declare_slot("organization.suspending")

bp = Blueprint(
    "operator_files", __name__, static_folder="../static", static_url_path="/static/operators"
)


class NotAnOperator(Exception):
    def __init__(self, failure: operator_sessions.Failure) -> None:
        self.failure = failure


def operator_blueprint(name: str, import_name: str, path: str = "") -> Blueprint:
    """Return a blueprint under /operator. Its endpoints are named `operator_NAME.view`."""
    return Blueprint(f"operator_{name}", import_name, url_prefix=PREFIX + path)


def operator_may(action: str) -> Callable[[View], View]:
    """Open a view to the operators whose role has this action."""
    actions.roles_for(action)  # so that a mistyped action stops the app from starting

    def admit() -> None:
        operator = operator_sessions.identify(operator_token())
        if not isinstance(operator, Operator):
            raise NotAnOperator(operator)
        # This comes first, so that a refusal is shown inside the console.
        current_caller().area_actor = actions.as_actor(operator, request.remote_addr)
        actions.require_role(operator.role, action)

    def declare(view: View) -> View:
        vars(view)["operator_action"] = action  # the tests try every route with every role
        return access.guarded_by(admit, CONSOLE)(view)

    return declare


def operator_actor() -> Actor:
    """Return the operator who is calling, as the actor that services take."""
    actor = current_caller().area_actor
    if actor is None or actor.kind != actions.ACTOR_KIND:
        abort(404)
    return actor


def operator_token() -> str | None:
    """Return the proxy's JWT if a proxy is configured, and otherwise the session's cookie."""
    if identity_proxy.is_configured():
        return request.headers.get(current_app.config["OPERATOR_PROXY_HEADER"])
    return request.cookies.get(OPERATOR_COOKIE)


@bp.app_template_global()
def current_operator() -> Operator:
    return db.session.get_one(Operator, operator_actor().id)


@bp.app_template_global()
def may(action: str) -> bool:
    """Say whether the calling operator has this action, so that a page shows only their buttons."""
    return operator_actor().role.name in actions.roles_for(action)


@gate.before_gate
def _keep_hosts_apart() -> ResponseReturnValue | None:
    """With OPERATOR_HOST set, serve the console only on that host, and nothing else there."""
    console_host = current_app.config["OPERATOR_HOST"]
    if not console_host or request.path in ON_EVERY_HOST:
        return None
    if request.url_rule and access.is_static(current_app, request.url_rule):
        return None
    is_console_host = request.host.lower() == console_host
    is_console_path = access.area_of(request.path) == CONSOLE
    if is_console_host and request.path == "/":
        return redirect(url_for("operator_organizations.index"))
    if is_console_host != is_console_path:
        abort(404)
    return None


def _translate_name(stored_name: str) -> str:
    if not stored_name.endswith(actions.NAME_SUFFIX):
        return stored_name
    return _("%(name)s (support)", name=stored_name.removesuffix(actions.NAME_SUFFIX))


actors.register_name_translator(actions.ACTOR_KIND, _translate_name)
