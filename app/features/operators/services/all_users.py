"""What operators can do about a user. Each change has a reason, is logged, and is mailed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple
from uuid import UUID

from sqlalchemy import select
from werkzeug.exceptions import NotFound

from app.domain import accounts, audit, mail, platform_log, rate_limits
from app.domain.accounts import history, mailed_links, sessions, two_factor
from app.domain.accounts.history import Client
from app.domain.errors import Refusal
from app.domain.operations import lock, transaction
from app.domain.organizations import roles
from app.domain.paging import Page, matching, page_of
from app.domain.text import clean_reason
from app.features.operators.actions import OperatorAction
from app.i18n import _
from app.models import Organization, User, databases, now
from app.tenancy import Actor, organization_scope, workspaces_of

Action = Callable[[Actor, UUID, str], None]  # it is given the user's id and the reason


class Change(NamedTuple):
    """How a change is recorded: in the platform's log, and in the user's own history."""

    action: audit.Action
    event: history.OtherEvent


SIGNED_OUT = Change(
    platform_log.action("user.sessions_ended", "signed {target} out everywhere: {reason}"),
    history.event("signed_out_by_support", _("Support signed out every device")),
)
DISABLED = Change(
    platform_log.action("user.disabled", "disabled the account of {target}: {reason}"),
    history.event("disabled_by_support", _("Support disabled the account")),
)
ENABLED = Change(
    platform_log.action("user.enabled", "enabled the account of {target}: {reason}"),
    history.event("enabled_by_support", _("Support enabled the account again")),
)
TWO_FACTOR_RESET = Change(
    platform_log.action("user.two_factor_reset", "reset the second factor of {target}: {reason}"),
    history.event("two_factor_reset_by_support", _("Support turned off two-factor authentication")),
)


def search(text: str, page: int) -> Page[User]:
    query = select(User).where(matching(text, User.name, User.email))
    return page_of(query.order_by(User.created_at.desc(), User.id), page)


def end_sessions(actor: Actor, user_id: UUID, reason: str) -> None:
    actor.require_action(OperatorAction.END_SESSIONS)
    with _changing(actor, user_id, reason, SIGNED_OUT) as user:
        sessions.end_all(user)


def disable(actor: Actor, user_id: UUID, reason: str) -> None:
    """Stop every way of signing in, and the user's API keys. `enable` brings all of it back."""
    actor.require_action(OperatorAction.DISABLE_USER)
    with transaction():
        _raise_session_versions(user_id)  # first, since organizations are locked before users
        with _changing(actor, user_id, reason, DISABLED) as user:
            if user.locked_out_at:
                raise Refusal(f"{user.email} is disabled already.")
            user.locked_out_at = now()
            sessions.end_all(user)
            mailed_links.revoke(user)


def enable(actor: Actor, user_id: UUID, reason: str) -> None:
    actor.require_action(OperatorAction.ENABLE_USER)
    with _changing(actor, user_id, reason, ENABLED) as user:
        if not user.locked_out_at:
            raise Refusal(f"{user.email} is not disabled.")
        user.locked_out_at = None


def reset_two_factor(actor: Actor, user_id: UUID, reason: str) -> None:
    """Turn the user's second factor off. Their sessions end too: the lost phone may hold one."""
    actor.require_action(OperatorAction.RESET_TWO_FACTOR)
    with _changing(actor, user_id, reason, TWO_FACTOR_RESET) as user:
        if not user.two_factor_enabled_at:
            raise Refusal(f"{user.email} has no second factor.")
        two_factor.remove(user)
        sessions.end_all(user)
        rate_limits.CODES_BY_USER.clear(user.id)


def repeat_elsewhere(change: Action, actor: Actor, email: str, reason: str) -> list[str]:
    """Make the same change to the address's accounts in the other databases, if there are any.

    Return the slugs of the organizations whose databases are closed, so that it was left undone.
    """
    closed = []
    for database in databases.with_account(email):
        try:
            with databases.using(database), suppress(Refusal):  # it may be so there already
                if user := accounts.find(email):
                    change(actor, user.id, reason)
        except databases.Closed:
            closed.append(database.slug if database else "")
    return closed


def _raise_session_versions(user_id: UUID) -> None:
    """End the tokens that were issued for the user's organizations, since some may be theirs."""
    organization_ids = [workspace.organization.id for workspace in workspaces_of(user_id)]
    for organization_id in sorted(organization_ids):  # locking in one order prevents a deadlock
        with organization_scope(organization_id):
            if lock(Organization, organization_id):
                roles.raise_session_version()


@contextmanager
def _changing(actor: Actor, user_id: UUID, reason: str, change: Change) -> Iterator[User]:
    """Lock the user for the caller's change. Then record the change, and mail it to them."""
    reason = clean_reason(reason)
    with transaction():
        user = lock(User, user_id)
        if user is None:
            raise NotFound
        yield user
        platform_log.record(actor, change.action, user, user.email, reason=reason)
        history.record(user, change.event, Client())
        mail.send("changed_by_support", user.email, action=change.action.name, reason=reason)
