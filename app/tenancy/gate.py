"""The gate: authenticate, resolve the slug, verify membership, check the permission.

It runs before every view and enters the scope for it. Every route says who may use it, with a
decorator from access.py, and the app does not start while one has none. Membership and role are
read afresh, so a change holds on the next request in every process. The gate refuses by raising one
of the exceptions below, and app/web/errors.py turns each into a response.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from flask import Flask, current_app, g, request
from flask.typing import ResponseReturnValue
from flask_login import current_user
from sqlalchemy import select
from werkzeug.exceptions import NotFound

from app.models import Organization, Slug, db
from app.tenancy import postgresql
from app.tenancy.access import SLUG_ARGUMENT, Access, access_of, is_api_request
from app.tenancy.actors import (
    Actor,
    NotAMember,
    NotForGuests,
    PermissionDenied,
    Workspace,
    workspaces_of,
)
from app.tenancy.caller import current_caller
from app.tenancy.guards import ReadOnly, read_only
from app.tenancy.scope import organization_scope
from app.tenancy.visibility.seeing import seeing_as, seeing_as_user

MAX_SLUG_LENGTH = 63  # one DNS label


class SignInRequired(Exception):
    """The route is not public, and nobody is signed in."""


class UserRequired(Exception):
    """The route is for users, and the caller is a service account, or a program of a user's."""


class TwoFactorRequired(Exception):
    """The organization requires a second factor, and the member has none."""

    def __init__(self, organization: Organization) -> None:
        self.organization = organization


class RuleNotMet(Exception):
    """A `@sign_in_rule` objects. Its message is shown, unless a subclass has an error handler."""


class Suspended(Exception):
    """The organization is suspended, and the route is not open despite that."""

    def __init__(self, organization: Organization) -> None:
        self.organization = organization


class Moved(Exception):
    """Someone has used an old slug, or the right one in another letter case."""

    def __init__(self, slug: str) -> None:
        self.slug = slug


SignInRule = Callable[[Workspace], RuleNotMet | None]
_RULES: list[SignInRule] = []

Hook = Callable[[], ResponseReturnValue | None]
_BEFORE_GATE: list[Hook] = []
_CALLER_LOADERS: list[Hook] = []
_AFTER_GATE: list[Hook] = []


def init_app(app: Flask) -> None:
    app.url_value_preprocessor(_take_slug)
    app.url_defaults(_fill_in_slug)
    for hook in [*_BEFORE_GATE, *_CALLER_LOADERS, _admit, *_AFTER_GATE]:
        app.before_request(hook)
    app.teardown_request(_leave)


def current_organization() -> Organization:
    """Return the organization in the URL."""
    organization: Organization = g.organization
    return organization


def current_actor() -> Actor:
    """Return whoever is calling, with their role in the organization in the URL."""
    actor: Actor = g.actor
    return actor


def current_workspaces() -> list[Workspace]:
    """Return each organization that the caller can open, paired with their role in it."""
    caller = current_caller()
    if caller.grant:
        return [Workspace(caller.grant.organization, caller.grant.actor.role)]
    if caller.workspaces is None:
        # Loading the user usually fills in `all_workspaces`, in the same query as their session.
        user_id = current_user.id
        caller.workspaces = [
            workspace
            for workspace in caller.all_workspaces or workspaces_of(user_id)
            if is_served(workspace.organization)
            and caller.confined_to in (None, workspace.organization.id)
        ]
    return caller.workspaces


def before_gate(hook: Hook) -> Hook:
    """Register a function that may turn a request away before anyone has been identified.

    Like one of Flask's `before_request`, it can raise, or return a response.
    """
    _BEFORE_GATE.append(hook)
    return hook


def caller_loader(hook: Hook) -> Hook:
    """Register a function that reads a credential from the request and tells `current_caller()`.

    It runs just before the gate. It can raise, or return a response, to end the request.
    """
    _CALLER_LOADERS.append(hook)
    return hook


def after_gate(hook: Hook) -> Hook:
    """Register a function that runs once a request has been let in, in the view's scope."""
    _AFTER_GATE.append(hook)
    return hook


def sign_in_rule(rule: SignInRule) -> SignInRule:
    """Register a function that returns why the present user may not enter a workspace, or None."""
    _RULES.append(rule)
    return rule


def unmet_rule(workspace: Workspace) -> RuleNotMet | None:
    """Return the objection of the first sign-in rule that has one."""
    for rule in _RULES:
        if objection := rule(workspace):
            return objection
    return None


def is_served(organization: Organization) -> bool:
    """Say whether it can be opened. Under SINGLE_ORGANIZATION, only that one can."""
    return current_app.config["SINGLE_ORGANIZATION"] in ("", organization.slug)


def could_be_slug(text: str) -> bool:
    """Say whether the text is worth looking up. PostgreSQL would fail on a NUL character."""
    return len(text) <= MAX_SLUG_LENGTH and text.isprintable()


def _admit() -> None:
    if request.url_rule is None:  # no route: a 404 or 405 follows, the same for everyone
        return
    access = access_of(current_app, request.url_rule)
    caller = current_caller()
    if access.guard:  # the route is in an `Area`, which has a sign-in of its own
        access.guard()
        return
    if access.who == "anyone":
        return
    if access.who == "visitor":
        _admit_visitor(caller.slug or "")
        return
    # What is left needs a credential. For "caller", having one is enough.
    with postgresql.switching(db.session()):  # only saves round trips as the scope changes
        if not (caller.grant or current_user.is_authenticated):
            raise SignInRequired
        if access.who == "user" and caller.grant:
            raise UserRequired
        if caller.delegation and access.who != "member" and not _view_has("for_delegates"):
            raise UserRequired
        if access.who == "member":
            _admit_member(access, caller.slug or "")
        else:  # the view may enter an organization by itself
            sight = (
                seeing_as(caller.grant.actor) if caller.grant else seeing_as_user(current_user.id)
            )
            g.sight = ExitStack()
            g.sight.enter_context(sight)


def _admit_member(access: Access, slug: str) -> None:
    """Let in a member, or the holder of a `Grant`, who has the route's permission."""
    workspace = _find_workspace(slug)
    organization = workspace.organization
    grant = current_caller().grant
    # The product's own staff can look in even during a suspension, but can never change anything.
    is_read_only = grant is not None and not grant.actor.is_customer
    if organization.suspended_at and not is_read_only and not _view_has("despite_suspension"):
        raise Suspended(organization)
    if grant:
        actor = grant.actor
    else:
        _check_sign_in_rules(workspace)
        actor = Actor.member(current_user, workspace.role, request.remote_addr)
        if delegation := current_caller().delegation:
            actor = replace(actor, via=delegation.program)
    g.organization = organization
    g.actor = actor
    if is_read_only and request.method not in ("GET", "HEAD"):
        raise ReadOnly
    if actor.is_guest and not _view_has("for_guests"):
        raise NotForGuests
    if access.permissions and not any(actor.can(name) for name in access.permissions):
        raise PermissionDenied(access.permissions[0])
    _enter_scope(organization)
    if is_read_only:
        g.scope.enter_context(read_only())


def _admit_visitor(slug: str) -> None:
    """Open a public page. A missing, a suspended and a deleted organization get the same 404."""
    # An old slug is served too. app/web/visitors.py redirects once the view has let the visitor in.
    by_any_slug = select(Organization).join(Slug).where(Slug.slug == slug.lower())
    organization = db.session.scalar(by_any_slug) if could_be_slug(slug) else None
    if organization is None or not organization.is_open or not is_served(organization):
        raise NotFound
    g.organization = organization
    g.actor = Actor.visitor(request.remote_addr)
    _enter_scope(organization)


def _find_workspace(slug: str) -> Workspace:
    for workspace in current_workspaces():
        if workspace.organization.slug == slug:
            return workspace
    workspace = _find_workspace_by_old_slug(slug.lower())
    if is_api_request():  # many programs follow no redirect, so they are just served
        return workspace
    raise Moved(workspace.organization.slug)


def _find_workspace_by_old_slug(slug: str) -> Workspace:
    old_slug = db.session.get(Slug, slug) if could_be_slug(slug) else None
    for workspace in current_workspaces():
        if old_slug and old_slug.organization_id == workspace.organization.id:
            return workspace
    raise NotAMember


def _check_sign_in_rules(workspace: Workspace) -> None:
    if _view_has("despite_sign_in_rules"):
        return
    if objection := unmet_rule(workspace):
        raise objection
    if workspace.organization.requires_two_factor and not current_user.two_factor_enabled_at:
        raise TwoFactorRequired(workspace.organization)


def _view_has(decorator: str) -> bool:
    """Say whether the decorator of this name, from app.tenancy.access, is on the view."""
    return hasattr(current_app.view_functions[str(request.endpoint)], decorator)


def _enter_scope(organization: Organization) -> None:
    """Enter the organization's scope, as the actor sees it, until `_leave` ends that."""
    g.scope = ExitStack()
    g.scope.enter_context(organization_scope(organization.id))
    g.scope.enter_context(seeing_as(g.actor))


def _leave(error: BaseException | None) -> None:
    if entered := g.pop("scope", None) or g.pop("sight", None):
        with entered:
            db.session.close()  # discards whatever the view did not commit


def _take_slug(endpoint: str | None, values: dict[str, Any] | None) -> None:
    """Take the slug out of the URL's arguments, so that no view has to accept it."""
    if values and SLUG_ARGUMENT in values:
        current_caller().slug = values.pop(SLUG_ARGUMENT)


def _fill_in_slug(endpoint: str, values: dict[str, Any]) -> None:
    """Give `url_for` the present organization's slug, if the route needs one."""
    if SLUG_ARGUMENT in values:
        return
    organization = g.get("organization")
    if organization is None:
        return
    try:
        needs_slug = current_app.url_map.is_endpoint_expecting(endpoint, SLUG_ARGUMENT)
    except KeyError:  # an unknown endpoint, for which url_for has a better message
        return
    if needs_slug:
        values[SLUG_ARGUMENT] = organization.slug
