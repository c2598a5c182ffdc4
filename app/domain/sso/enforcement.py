"""Requiring single sign-on, and the owners' way in when it fails. The gate does the enforcing."""

from datetime import timedelta

from sqlalchemy import select

from app.domain import audit, members, rate_limits, sessions
from app.domain.errors import Refusal
from app.domain.history import Client
from app.domain.operations import exclusively
from app.domain.sso import domains, providers
from app.models import Membership, User, UserSession, db, now
from app.models.users import AS_OWNER
from app.tenancy import Actor, organization_in_scope

OWNERS_VISIT = timedelta(hours=1)

CHANGED = audit.action("sso.requirement_changed", "made single sign-on {state}", for_everyone=True)
BYPASSED = audit.action("sso.bypassed", "came in without single sign-on, as an owner")


def can_be_required() -> bool:
    return bool(providers.live() and domains.verified())


def left_out() -> list[str]:
    """The members' addresses that the provider cannot vouch for."""
    verified = domains.verified()
    emails = db.session.scalars(select(User.email).join(Membership).order_by(User.email))
    return [email for email in emails if domains.domain_of(email) not in verified]


def require(actor: Actor, required: bool) -> None:
    with exclusively(actor, "org:manage") as actor:
        actor.require_owner()
        organization = organization_in_scope()
        if required == bool(organization.sso_required_at):
            return
        if required and not can_be_required():
            raise Refusal("Verify a domain and pass a test sign-in first.")
        organization.sso_required_at = now() if required else None
        if required:  # tokens that were minted without it
            organization.session_version += 1
        state = "required" if required else "optional"
        audit.record(actor, CHANGED, organization, organization.name, state=state)
        members.tell_owners("sso_notice", what=f"{actor.name} has made single sign-on {state}")


def let_owner_in(actor: Actor, session: UserSession, client: Client) -> str:
    """Return the token of a short session. The audit log and every owner hear of it."""
    rate_limits.before_mail("sso-bypass", session.user.email, client.ip_address)
    with exclusively(actor, "org:manage") as actor:
        actor.require_owner()
        organization = organization_in_scope()
        audit.record(actor, BYPASSED, organization, organization.name)
        members.tell_owners("sso_notice", what=f"{actor.name} has come in without single sign-on")
        return sessions.start_confined(
            session.user, client, organization.id, AS_OWNER, OWNERS_VISIT, session.family
        )
