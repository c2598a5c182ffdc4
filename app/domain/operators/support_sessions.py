"""Support access: an operator reads one workspace, for a stated reason and at most an hour."""

from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple
from uuid import UUID

from sqlalchemy import delete, select

from app.adapters.secrets import digest, new_token
from app.domain import audit, platform_log, signals
from app.domain.errors import DeadLink, Refusal
from app.domain.operations import exclusively, lock, transaction
from app.domain.text import clean_reason
from app.i18n import _, pgettext
from app.models import Operator, Organization, SupportSession, db, now
from app.tenancy import (
    Actor,
    across_organizations,
    organization_in_scope,
    organization_scope,
)
from app.tenancy.gate import is_served
from app.tenancy.operator_actions import OperatorAction
from app.tenancy.permissions import Role

MAX_MINUTES = 60
LINK_LIFETIME = timedelta(minutes=5)
ROLE = Role("Support", frozenset({"audit:view"}))

STARTED = platform_log.action(
    "support.started",
    _("began {minutes} minutes of read-only access to {target}: {reason}"),
    shared=True,
)
ENDED = platform_log.action(
    "support.ended", _("ended their read-only access to {target}"), shared=True
)
ALLOWED = audit.action(
    "support.allowed",
    _("turned support access {state}"),
    words=[pgettext("turned", "on"), pgettext("turned", "off")],
)


class Visit(NamedTuple):
    session: SupportSession
    actor: Actor


def start(actor: Actor, organization_id: UUID, reason: str, minutes: int) -> str:
    """Return a single-use token, for a link from the console's host to the workspace's."""
    actor.require_action(OperatorAction.SUPPORT_ACCESS)
    reason, token = clean_reason(reason), new_token()
    if not 1 <= minutes <= MAX_MINUTES:
        raise Refusal(f"Choose from 1 to {MAX_MINUTES} minutes.", "minutes")
    with transaction(), organization_scope(organization_id):
        organization = lock(Organization, organization_id)
        if organization is None or organization.deleted_at or not is_served(organization):
            raise Refusal("This organization has no workspace to open.")
        if not organization.allows_support_access:
            raise Refusal(f"{organization.name} has turned support access off.")
        db.session.execute(delete(SupportSession).where(SupportSession.expires_at < now()))
        until = now() + timedelta(minutes=minutes)
        db.session.add(
            SupportSession(
                operator_id=actor.id, reason=reason, token_hash=digest(token), expires_at=until
            )
        )
        platform_log.record_in_both(
            actor, STARTED, organization, reason=reason, minutes=str(minutes)
        )
    return token


def enter(link_token: str) -> tuple[Organization, str]:
    """Trade the link's token for a cookie's."""
    found, token = _find(link_token), new_token()
    if found and not found.entered_at and now() - found.created_at < LINK_LIFETIME:
        with transaction(), organization_scope(found.organization_id):
            held = lock(SupportSession, found.id)
            if held and not held.entered_at:
                held.entered_at, held.token_hash = now(), digest(token)
                return held.organization, token
    raise DeadLink("This link has expired or has already been used. Start again in the console.")


def resume(token: str, ip_address: str | None) -> Visit | None:
    """The operator is read afresh, so deactivating or demoting them ends it at once."""
    session = _find(token)
    operator = session and session.entered_at and db.session.get(Operator, session.operator_id)
    if not session or not operator or operator.deactivated_at or not operator.enrolled_at:
        return None
    if operator.role not in OperatorAction.SUPPORT_ACCESS.roles:
        return None
    return Visit(session, replace(Actor.operator(operator, ip_address), role=ROLE))


def end(visit: Visit) -> None:
    with transaction(), organization_scope(visit.session.organization_id):
        ended = delete(SupportSession).filter_by(id=visit.session.id).returning(SupportSession.id)
        if db.session.scalar(ended):
            platform_log.record_in_both(visit.actor, ENDED, visit.session.organization)


def end_all() -> None:
    """For the organization in scope."""
    db.session.execute(delete(SupportSession))


def end_all_of(operator: Operator) -> None:
    with across_organizations("an operator's support sessions can be in any of them"):
        db.session.execute(delete(SupportSession).filter_by(operator_id=operator.id))


def allow(actor: Actor, allowed: bool) -> None:
    with exclusively(actor, "org:manage"):
        organization = organization_in_scope()
        if allowed != organization.allows_support_access:
            organization.allows_support_access = allowed
            audit.record(
                actor, ALLOWED, organization, organization.name, state="on" if allowed else "off"
            )
        if not allowed:
            end_all()


def _find(token: str) -> SupportSession | None:
    live = select(SupportSession).where(SupportSession.expires_at > now())
    with across_organizations("the token itself says which organization it is for"):
        return db.session.scalar(live.filter_by(token_hash=digest(token)))


@signals.organization_closed.connect
def _end_with_it(organization: Organization, **_more: object) -> None:
    end_all()
