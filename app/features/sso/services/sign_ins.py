"""Decides which member a provider has signed in, and starts a session for that organization alone.

A provider is trusted only for addresses in the organization's verified domains.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import NamedTuple
from uuid import UUID

from flask import current_app
from sqlalchemy import select

from app.adapters.oauth import Identity
from app.domain import accounts
from app.domain.accounts import history, sessions
from app.domain.accounts.history import Client
from app.domain.errors import Refusal
from app.domain.operations import exclusively, transaction
from app.domain.organizations import dns_proofs, members, roles
from app.domain.text import clean_email, fit
from app.features.sso.models import BY_SSO, SsoDomain, SsoIdentity
from app.features.sso.services import departures, domains, providers
from app.features.sso.services.providers import Provider
from app.i18n import _
from app.models import Invitation, Membership, Organization, Slug, User, db, now
from app.tenancy import Actor, NotAMember, organization_in_scope, organization_scope
from app.tenancy.gate import could_be_slug, is_served

SIGNED_IN = history.event("signed_in_by_sso", _("Signed in to {} through its single sign-on"))

sessions.register_basis(BY_SSO, is_accepted=lambda: current_app.config["ALLOW_SSO"])


class Offer(NamedTuple):
    """An organization that offers single sign-on, and the provider that its members use."""

    organization: Organization
    provider: Provider


def offer_for_email(email: str) -> Offer | None:
    """Return the single sign-on of the organization that has verified this address's domain."""
    domain = domains.domain_of(clean_email(email))
    organization_id = dns_proofs.holder_of(SsoDomain, domain)
    return offer_of(organization_id) if organization_id else None


def offer_for_slug(slug: str) -> Offer | None:
    """Return the single sign-on of the organization that has this slug, or once had it."""
    row = db.session.get(Slug, slug.lower()) if could_be_slug(slug) else None
    if row is None or row.organization_id is None:
        return None
    return offer_of(row.organization_id)


def offer_of(organization_id: UUID) -> Offer | None:
    organization = db.session.get(Organization, organization_id)
    if organization is None or organization.deleted_at or not is_served(organization):
        return None
    with organization_scope(organization.id):
        provider = providers.live()
    return Offer(organization, provider) if provider else None


def admit(provider_id: UUID, identity: Identity, signed_in: User | None, client: Client) -> User:
    """Return the member with this identity. A first sign-in makes the account and membership."""
    with _locked_organization(Actor.system(_("single sign-on")), identity):
        provider = providers.by_id(provider_id)
        _require_verified_domain(identity.email)
        known = db.session.scalar(select(SsoIdentity).filter_by(subject=identity.subject))
        if known:
            # The account keeps its address: a provider that could change it could take it over.
            user = known.membership.user
            _require_verified_domain(user.email)
            sessions.refuse_if_disabled(user)
            return user
        user = _account_for(identity, signed_in, client)
        membership = _join(user, identity, provider, client)
        if db.session.scalar(select(SsoIdentity.id).filter_by(membership_id=membership.id)):
            raise Refusal(
                _(
                    "%(email)s has signed in here from another account at the provider. If that "
                    "one is gone, ask an admin to remove the member and invite the address again.",
                    email=user.email,
                )
            )
        db.session.add(SsoIdentity(subject=identity.subject, membership_id=membership.id))
    return user


def pass_test(actor: Actor, provider_id: UUID, identity: Identity) -> None:
    """Put a provider's settings to use, now that an owner's test has signed somebody in."""
    with _locked_organization(actor, identity) as actor:
        actor.require_owner()
        _require_verified_domain(identity.email)
        providers.put_to_use(actor, providers.by_id(provider_id), identity.email)


def is_recent(identity: Identity, was_demanded: bool) -> bool:
    """Say whether the provider has asked who they are lately enough for a sensitive change.

    Refuses if it was told to ask and did not. Google never says when it asked, even if told to.
    """
    if identity.authenticated_at is None:
        return False
    seconds_ago = now().timestamp() - identity.authenticated_at
    if seconds_ago < current_app.config["RECENT_AUTH_MINUTES"] * 60:
        return True
    if was_demanded:
        raise Refusal(_("The provider did not ask who you are. Sign out there, and try again."))
    return False


def start_session(
    user: User, organization_id: UUID, client: Client, browser_id: UUID | None, is_recent: bool
) -> str:
    """Start a session that opens this organization alone, and return its token."""
    lifetime = timedelta(hours=current_app.config["SSO_SESSION_HOURS"])
    with transaction():
        organization = db.session.get_one(Organization, organization_id)
        history.record(user, SIGNED_IN, client, organization.name)
        return sessions.start_confined(
            user,
            client,
            organization_id,
            basis=BY_SSO,
            expires_at=now() + lifetime,
            browser_id=browser_id,
            is_recent=is_recent,
        )


def _require_verified_domain(email: str) -> None:
    if domains.domain_of(email) not in domains.verified():
        raise Refusal(
            _("%(email)s is not in a domain that this organization has verified.", email=email)
        )


def _account_for(identity: Identity, signed_in: User | None, client: Client) -> User:
    """Return the account of the identity's address, which now counts as confirmed."""
    name = fit(identity.name, 100)
    user, _is_new = accounts.find_or_create(identity.email, name)
    sessions.refuse_if_disabled(user)
    if user == signed_in:
        accounts.mark_verified(user, client)
    elif not user.email_verified_at:
        user.name = name
        accounts.take_over(user, client)  # or whoever registered the address would be let in too
    return user


def _join(user: User, identity: Identity, provider: Provider, client: Client) -> Membership:
    """Return the user's membership, which is made if they have none."""
    if db.session.scalar(select(Membership.id).filter_by(user_id=user.id)) is None:
        invited = select(Invitation).filter_by(email=user.email).where(Invitation.is_pending())
        if invitation := db.session.scalar(invited):  # it has been holding a place and a role
            invitation.accepted_at = now()
            role = invitation.role
        else:
            role = departures.role_on_joining(user, identity, provider.role)
        members.require_place(guests=roles.held_as(role).is_guest)
        members.join(user, role, client.ip_address)
    return members.get(user.id)


@contextmanager
def _locked_organization(actor: Actor, identity: Identity) -> Iterator[Actor]:
    """Do what `exclusively` does, but refuse in words for someone who is signing in."""
    try:
        with exclusively(actor) as actor:
            if organization_in_scope().suspended_at:
                raise Refusal(_explain_suspension(identity))
            yield actor
    except NotAMember:
        raise Refusal(
            _("That organization does not exist, or you are not a member of it.")
        ) from None


def _explain_suspension(identity: Identity) -> str:
    """Return the message about the suspension. Only a member's holds the reason."""
    organization = organization_in_scope()
    by_subject = select(SsoIdentity.id).filter_by(subject=identity.subject)
    by_address = select(Membership.id).join(User).where(User.email == identity.email)
    is_in_domain = domains.domain_of(identity.email) in domains.verified()
    if is_in_domain and (db.session.scalar(by_subject) or db.session.scalar(by_address)):
        reason = organization.suspension_reason
        return _("%(name)s is suspended: %(reason)s", name=organization.name, reason=reason)
    return _("%(name)s is suspended. Try again later.", name=organization.name)
