"""Refuses changes in an organization that is still over a limit after its grace period."""

from flask import current_app, g, request

from app.features.billing.services import limits
from app.tenancy.access import access_of

# Routes with one of these permissions stay open, so that a read-only organization can still pay,
# shrink, take its data out, and look after its security.
OPEN_PERMISSIONS = {
    "billing:manage",
    "keys:manage",
    "members:assign",
    "members:remove",
    "org:delete",
    "org:export",
    "org:manage",
    "roles:manage",
    "webhooks:manage",
}
# Views of these names stay open too. They take something away, or only let someone in to read.
# Add any of your own.
OPEN_VIEWS = {"by_mail", "delete", "leave", "mint", "remove", "revoke", "unshare"}
OPEN_VIEWS |= {"empty_trash", "erase", "stop_sharing"}
OPEN_VIEWS |= {"choose_mail", "follow", "mark_all_as_read", "unsubscribe"}  # one's own affairs
OPEN_VIEWS |= {"bulk_action", "stop_run"}  # a bulk action refuses for itself, unless it deletes


def refuse_changes() -> None:
    """Refuse the request if it would change a read-only organization.

    It runs after the gate, which has found the organization and entered its scope.
    """
    if request.method in ("GET", "HEAD", "OPTIONS", "DELETE"):
        return
    if request.url_rule is None or "organization" not in g:
        return
    view_name = request.url_rule.endpoint.rpartition(".")[2]
    permissions = access_of(current_app, request.url_rule).permissions
    if view_name not in OPEN_VIEWS and OPEN_PERMISSIONS.isdisjoint(permissions):
        limits.require_writable()
