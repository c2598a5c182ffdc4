"""Lets an organization require single sign-on, and lets its owners in when the provider fails."""

from datetime import timedelta

from flask import current_app
from sqlalchemy import select

from app.domain import audit, rate_limits, signals
from app.domain.accounts import sessions
from app.domain.accounts.history import Client
from app.domain.errors import Refusal
from app.domain.operations import exclusively
from app.domain.organizations import members
from app.features.sso.models import AS_OWNER, BY_SSO, SsoDomain, required_since, set_required_since
from app.features.sso.services import domains, providers
from app.i18n import _
from app.models import Invitation, Membership, Organization, User, UserSession, db, now
from app.tenancy import Actor, organization_in_scope
from app.tenancy.actors import Workspace
from app.tenancy.caller import current_caller
from app.tenancy.gate import RuleNotMet, sign_in_rule
from app.tenancy.permissions import OWNER

OWNER_SESSION_LIFETIME = timedelta(hours=1)

CHANGED = audit.action(
    "sso.requirement_changed",
    _("made single sign-on {state}"),
    for_everyone=True,
    words=[_("required"), _("optional")],
)
BYPASSED = audit.action("sso.bypassed", _("came in without single sign-on, as an owner"))

sessions.register_basis(AS_OWNER)


class SsoRequired(RuleNotMet):
    """Its message is for the API. views/sign_in.py gives browsers a page."""

    def __init__(self, workspace: Workspace) -> None:
        if current_caller().delegation:
            advice = "so connect again after signing in that way."
        else:
            advice = "so only its own keys work in it."
        super().__init__(f"This organization requires single sign-on, {advice}")
        self.workspace = workspace


def requires_sso(organization: Organization) -> bool:
    return bool(required_since(organization) and current_app.config["ALLOW_SSO"])


def can_be_required() -> bool:
    return bool(providers.live() and domains.verified())


def members_outside() -> list[str]:
    """Return the members' addresses that are in no verified domain."""
    verified = domains.verified()
    return [email for email in _members_addresses() if domains.domain_of(email) not in verified]


def invited_outside() -> list[str]:
    """Return the addresses of pending invitations that are in no verified domain."""
    verified = domains.verified()
    pending = select(Invitation.email).where(Invitation.is_pending()).order_by(Invitation.email)
    return [each for each in db.session.scalars(pending) if domains.domain_of(each) not in verified]


def shut_out_without(domain: SsoDomain) -> list[str]:
    """Return the addresses of the members who could not get in if this domain were removed."""
    if not requires_sso(organization_in_scope()):
        return []
    return [each for each in _members_addresses() if domains.domain_of(each) == domain.held_name]


def set_required(actor: Actor, required: bool) -> None:
    """Make single sign-on required or optional, and tell the owners."""
    with exclusively(actor, "org:manage") as actor:
        actor.require_owner()
        organization = organization_in_scope()
        if required == bool(required_since(organization)):
            return
        if required:
            if not can_be_required():
                raise Refusal(_("Verify a domain and pass a test sign-in first."))
            set_required_since(organization, now())
            organization.session_version += 1  # tokens that were minted without it go stale
            what = _("%(name)s has made single sign-on required.", name=actor.name)
        else:
            set_required_since(organization, None)
            what = _("%(name)s has made single sign-on optional.", name=actor.name)
        state = "required" if required else "optional"
        audit.record(actor, CHANGED, organization, organization.name, state=state)
        members.tell_owners("sso_notice", what=what)


def let_owner_in(actor: Actor, session: UserSession, client: Client) -> str:
    """Start a short session without the provider and return its token. Every owner is told."""
    rate_limits.before_mail("sso-bypass", session.user.email, client.ip_address)
    with exclusively(actor, "org:manage") as actor:
        actor.require_owner()
        organization = organization_in_scope()
        audit.record(actor, BYPASSED, organization, organization.name)
        what = _("%(name)s has come in without single sign-on.", name=actor.name)
        members.tell_owners("sso_notice", what=what)
        return sessions.start_confined(
            session.user,
            client,
            organization.id,
            basis=AS_OWNER,
            expires_at=now() + OWNER_SESSION_LIFETIME,
            browser_id=session.browser_id,
        )


@signals.address_proposed.connect
def _refuse_outside_domains(email: str, **_more: object) -> None:
    organization = organization_in_scope()
    if requires_sso(organization) and domains.domain_of(email) not in domains.verified():
        message = _(
            "%(name)s requires single sign-on, so %(email)s could never get in. "
            "It takes addresses at: %(domains)s.",
            name=organization.name,
            email=email,
            domains=", ".join(sorted(domains.verified())),
        )
        raise Refusal(message, "email")


def _members_addresses() -> list[str]:
    return list(db.session.scalars(select(User.email).join(Membership).order_by(User.email)))


@sign_in_rule
def _require_single_sign_on(workspace: Workspace) -> SsoRequired | None:
    if requires_sso(workspace.organization) and not _has_session_for(workspace):
        return SsoRequired(workspace)
    return None


def _has_session_for(workspace: Workspace) -> bool:
    """Say whether this feature has started the caller's session, for this organization.

    A caller with a personal API key has no session, and so never passes.
    """
    basis = current_caller().basis_in(workspace.organization.id)
    if basis == AS_OWNER:
        return workspace.role.name == OWNER  # they may have been demoted since
    return basis == BY_SSO
