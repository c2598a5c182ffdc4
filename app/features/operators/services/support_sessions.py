"""Support access: an operator reads one workspace, for a stated reason and at most an hour.

Every start and every end is recorded in the organization's log and in the platform's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from uuid import UUID

from sqlalchemy import ColumnElement, delete, func, select

from app.adapters.secrets import digest, new_token
from app.domain import audit, platform_log, signals
from app.domain.errors import DeadLink, Refusal
from app.domain.operations import exclusively, lock, transaction
from app.domain.organizations import members
from app.domain.text import clean_reason
from app.features.operators.actions import OperatorAction, as_actor, roles_for
from app.features.operators.models import Operator, OperatorSession, SupportSession
from app.i18n import _, pgettext
from app.models import Organization, db, now
from app.tenancy import (
    Actor,
    across_organizations,
    organization_in_scope,
    organization_scope,
    visibility,
)
from app.tenancy.caller import Grant
from app.tenancy.gate import is_served
from app.tenancy.permissions import BUILT_IN_ROLES, VIEWER, Role

MAX_MINUTES = 60
LINK_LIFETIME = timedelta(minutes=5)
TIME_IS_UP = _("its time was up")
DEAD_LINK = "This link has expired or has already been used. Start again in the console."

STARTED = platform_log.action(
    "support.started",
    _("began {minutes} minutes of read-only access to {target}: {reason}"),
    shared=True,
)
ENDED = platform_log.action(
    "support.ended", _("ended their read-only access to {target}"), shared=True
)
CLOSED = platform_log.action(
    "support.access_ended", _("ended the read-only access of {operator} to {target}"), shared=True
)
ALLOWED = audit.action(
    "support.allowed",
    _("turned support access {state}"),
    words=[pgettext("turned", "on"), pgettext("turned", "off")],
)


@dataclass(frozen=True, kw_only=True)
class SupportGrant(Grant):
    """What the gate is given to let an operator into a workspace. The banner shows its session."""

    session: SupportSession


def start(actor: Actor, organization_id: UUID, reason: str, minutes: int) -> str:
    """Start the access, and return the single-use token for a link into the workspace.

    A link is needed since the console may be on another host, which cannot set the cookie.
    """
    actor.require_action(OperatorAction.SUPPORT_ACCESS)
    reason = clean_reason(reason)
    token = new_token()
    if not 1 <= minutes <= MAX_MINUTES:
        raise Refusal(f"Choose from 1 to {MAX_MINUTES} minutes.", "minutes")
    with transaction(), organization_scope(organization_id):
        organization = lock(Organization, organization_id)
        if organization is None or organization.deleted_at or not is_served(organization):
            raise Refusal("This organization has no workspace to open.")
        if not is_allowed_by(organization):
            raise Refusal(f"{organization.name} has turned support access off.")
        _end_sessions(Actor.system(TIME_IS_UP), SupportSession.expires_at <= now())
        until = _end_time(actor, minutes)
        minutes = math.ceil((until - now()) / timedelta(minutes=1))
        session = SupportSession(
            operator_id=actor.id, reason=reason, token_hash=digest(token), expires_at=until
        )
        db.session.add(session)
        platform_log.record_in_both(
            actor, STARTED, organization, reason=reason, minutes=str(minutes)
        )
        if organization.suspended_at:  # its owners cannot open the audit log, so they are mailed
            members.tell_owners("support_access", actor=actor, reason=reason, minutes=minutes)
    return token


def enter(link_token: str) -> tuple[Organization, str]:
    """Use up the link's token. Return the organization, and a new token for the cookie."""
    found = _find_unexpired(link_token)
    if found is None or found.entered_at or now() - found.created_at >= LINK_LIFETIME:
        raise DeadLink(DEAD_LINK)
    cookie_token = new_token()
    with transaction(), organization_scope(found.organization_id):
        session = lock(SupportSession, found.id)
        if session is None or session.entered_at:  # another request has come first
            raise DeadLink(DEAD_LINK)
        session.entered_at = now()
        session.token_hash = digest(cookie_token)
        return session.organization, cookie_token


def resume(cookie_token: str, ip_address: str | None) -> SupportGrant | None:
    """Return the access that the cookie stands for, or None if it has ended.

    The operator is read each time, so deactivating or demoting them ends it at once.
    """
    session = _find_unexpired(cookie_token)
    if session is None or not session.entered_at:
        return None
    operator = db.session.get(Operator, session.operator_id)
    if operator is None or not operator.is_active:
        return None
    if operator.role not in roles_for(OperatorAction.SUPPORT_ACCESS):
        return None
    # In the workspace they only read, whatever they may do in the console.
    reader = replace(as_actor(operator, ip_address), role=_role(), platform_actions=frozenset())
    return SupportGrant(
        organization=session.organization,
        actor=reader,
        banner_template="support/banner.html",
        denied_message=_("Support access does not reach this page."),
        session=session,
    )


def end(grant: SupportGrant) -> None:
    with transaction(), organization_scope(grant.organization.id):
        _end_sessions(grant.actor, SupportSession.id == grant.session.id)


def end_all_of(operator: Operator, actor: Actor) -> None:
    """End this operator's access to every organization."""
    _end_everywhere(actor, SupportSession.operator_id == operator.id)


def end_if_expired(token: str) -> None:
    """Log the end of this access now, and not at the next housekeeping."""
    is_over = (SupportSession.token_hash == digest(token)) & (SupportSession.expires_at <= now())
    _end_everywhere(Actor.system(TIME_IS_UP), is_over)


def open_sessions() -> Sequence[tuple[SupportSession, str]]:
    """Return each open access to the organization in scope, with its operator's name."""
    sessions = db.session.scalars(select(SupportSession).where(SupportSession.expires_at > now()))
    return [(session, _operator_name(session)) for session in sessions.all()]


def is_allowed_by(organization: Organization) -> bool:
    return bool(organization.allows_support_access)  # type: ignore[attr-defined]


def set_allowed(actor: Actor, allowed: bool) -> None:
    """Turn support access on or off. That works during a suspension too, as the access does."""
    with exclusively(actor) as actor:
        actor.require("org:manage")
        organization = organization_in_scope()
        if allowed != is_allowed_by(organization):
            organization.allows_support_access = allowed  # type: ignore[attr-defined]
            state = "on" if allowed else "off"
            audit.record(actor, ALLOWED, organization, organization.name, state=state)
        if not allowed:
            _end_sessions(actor)


def _end_time(actor: Actor, minutes: int) -> datetime:
    """Return when the access ends, which is no later than the operator's console session does."""
    wanted = now() + timedelta(minutes=minutes)
    latest = select(func.max(OperatorSession.expires_at)).filter_by(operator_id=actor.id)
    signed_in_until = db.session.scalar(latest.where(OperatorSession.expires_at > now()))
    return min(wanted, signed_in_until or wanted)  # behind a proxy, there is no such session


def _end_everywhere(actor: Actor, which: ColumnElement[bool]) -> None:
    with across_organizations("support sessions can be in any of them"):
        query = select(SupportSession.organization_id).where(which)
        organization_ids = set(db.session.scalars(query))
    for organization_id in sorted(organization_ids):
        with transaction(), organization_scope(organization_id):
            _end_sessions(actor, which)


def _end_sessions(actor: Actor, *which: ColumnElement[bool]) -> None:
    """End the matching sessions in the organization in scope, and log the end of each."""
    for session in db.session.scalars(select(SupportSession).where(*which)).all():
        organization = session.organization
        name = _operator_name(session)
        is_own = session.operator_id == actor.id
        ended = delete(SupportSession).filter_by(id=session.id).returning(SupportSession.id)
        if db.session.scalar(ended) is None:  # another request has ended it, and logged that
            continue
        if is_own:
            platform_log.record_in_both(actor, ENDED, organization)
        else:
            platform_log.record_in_both(actor, CLOSED, organization, operator=name)


def _operator_name(session: SupportSession) -> str:
    with across_organizations("operators belong to no organization"):
        return str(db.session.get(Operator, session.operator_id) or "?")


def _find_unexpired(token: str) -> SupportSession | None:
    unexpired = select(SupportSession).where(SupportSession.expires_at > now())
    with across_organizations("the token itself says which organization it is for"):
        return db.session.scalar(unexpired.filter_by(token_hash=digest(token)))


@signals.organization_closed.connect
def _end_when_closed(organization: Organization, **_more: object) -> None:
    _end_sessions(Actor.system(_("the organization was closed")))


@signals.housekeeping_starting.connect
def _end_expired(_sender: None, **_more: object) -> None:
    _end_everywhere(Actor.system(TIME_IS_UP), SupportSession.expires_at <= now())


def _role() -> Role:
    """Support reads the audit log, and the resources that a viewer does, without private rows."""
    of_viewer = BUILT_IN_ROLES[VIEWER].permissions & visibility.needed_permissions()
    return Role("Support", of_viewer | {"audit:view"})
