"""Lets the API take a connected app's token, and holds such a call to what was agreed.

A tool's call is a request to the API too (see tools/calling.py), so all of this applies to both.
"""

from flask import abort, current_app, g, request

from app.domain import billing
from app.features import api  # type: ignore[attr-defined, unused-ignore]
from app.features.mcp.services import tokens
from app.features.mcp.settings import is_on
from app.features.mcp.tools import calling, catalogue
from app.i18n import _, ngettext
from app.tenancy import PermissionDenied, current_caller, current_workspaces
from app.tenancy.caller import Delegation
from app.tenancy.gate import SignInRequired, Suspended, after_gate, caller_loader

ASSISTANT_CALLS = billing.allowance(
    "assistant_calls",
    _("Assistant calls"),
    lambda most: ngettext(
        "%(num)s assistant call a month", "%(num)s assistant calls a month", most
    ),
)


def _read_token(secret: str) -> None:
    """Leave the caller unknown if the token does not work, or is for the other audience."""
    found = tokens.find(secret, "access") if is_on() else None
    audience = "mcp" if _tool_endpoint() else "api"
    if found is None or found.connection.audience != audience:
        return
    connection = found.connection
    user = connection.member.user
    api.count_request(user.id)
    if connection.organization.suspended_at:
        raise Suspended(connection.organization)
    tokens.note_use(connection)
    caller = current_caller()
    caller.bearer_user = user
    caller.delegation = Delegation(
        connection.organization_id, connection.client_name, connection.basis
    )
    g.token_only_reads = not found.token.can_change


api.register_token_reader(tokens.PREFIXES["access"], _read_token)


@caller_loader  # it runs after the API's own, which has been imported above
def _aim_at_the_callers_organization() -> None:
    if not _tool_endpoint():
        return
    caller = current_caller()
    if not (caller.grant or caller.delegation):  # a personal key names no organization
        raise SignInRequired
    if request.endpoint != _tool_endpoint():  # an argument has made it another route's URL
        abort(404)
    for workspace in current_workspaces():
        caller.slug = workspace.organization.slug


@after_gate
def _hold_to_the_consent() -> None:
    if not current_caller().delegation or request.url_rule is None:
        return
    if not catalogue.is_open_to_apps(current_app.view_functions[request.url_rule.endpoint]):
        raise PermissionDenied("", "No connected app may do this. A person can, in the app.")
    if g.token_only_reads and request.method not in ("GET", "HEAD", "OPTIONS"):
        g.token_lacks_scope = True
        raise PermissionDenied(
            "", "This connection only reads. Connect again, and allow it to make changes too."
        )


@after_gate
def _spend_an_assistant_call() -> None:
    if _tool_endpoint() not in (None, calling.LIST_ENDPOINT) and "organization" in g:
        ASSISTANT_CALLS.spend()


def _tool_endpoint() -> str | None:
    """Return the endpoint that /mcp means to call, or None for a request from outside."""
    return request.environ.get(calling.ENDPOINT_KEY)
