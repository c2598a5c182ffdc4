"""The tables of single sign-on, and the column that it adds to organizations."""

from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import JSON, Index, String, Text, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.models.base import UTCDateTime
from app.models.domain_claims import DomainClaim
from app.models.members import Membership
from app.models.organizations import Organization
from app.models.placement import Placement, place
from app.models.tenant import TenantModel, globally_unique, tenant_reference
from app.models.visibility import EVERYONE

# The two values of `UserSession.basis` that this feature gives.
BY_SSO = "sso"  # the provider has signed the member in
AS_OWNER = "owner"  # an owner has come in without the provider

OIDC = "oidc"  # the protocol that this folder speaks itself

# This is on the organization's own row because the gate has loaded that anyway, for every page.
Organization.sso_required_at = mapped_column(UTCDateTime, nullable=True, info={"extract": False})


def required_since(organization: Organization) -> datetime | None:
    """Return since when the organization has required single sign-on, or None."""
    since: datetime | None = organization.sso_required_at  # type: ignore[attr-defined]
    return since


def set_required_since(organization: Organization, since: datetime | None) -> None:
    organization.sso_required_at = since  # type: ignore[attr-defined]


class SsoProvider(TenantModel):
    """A provider's settings. An organization has at most one live row and one untested row."""

    __tablename__ = "sso_providers"
    __restricted__ = True
    __table_args__ = (UniqueConstraint("organization_id", "is_live"),)
    __visible_to__ = EVERYONE

    protocol: Mapped[str] = mapped_column(String(20), server_default=OIDC)
    issuer: Mapped[str] = mapped_column(String(500))
    client_id: Mapped[str] = mapped_column(String(255))  # empty for another protocol
    details: Mapped[dict[str, Any] | None] = mapped_column(JSON)  # another protocol's own settings
    # Loading a row leaves it out, and reading it from one raises. See services/providers.py.
    encrypted_client_secret: Mapped[str | None] = mapped_column(
        Text, deferred=True, deferred_raiseload=True, info={"extract": False}
    )
    role: Mapped[str] = mapped_column(String(40))  # for those who join by signing in
    is_live: Mapped[bool]


class SsoDomain(DomainClaim):
    """An email domain. Once it is proved, the provider may sign in its addresses."""

    __tablename__ = "sso_domains"
    __restricted__ = True
    __table_args__ = (UniqueConstraint("organization_id", "name"), globally_unique("held_name"))


class SsoIdentity(TenantModel):
    """The provider's own id for a member, its `subject`. Unlike an address, it never changes."""

    __tablename__ = "sso_identities"
    __restricted__ = True
    __table_args__ = (
        UniqueConstraint("organization_id", "subject"),
        UniqueConstraint("organization_id", "membership_id"),
        tenant_reference("membership_id", "memberships", "CASCADE"),
    )

    subject: Mapped[str] = mapped_column(String(255))
    membership_id: Mapped[UUID]

    membership: Mapped[Membership] = relationship(foreign_keys="SsoIdentity.membership_id")


class SsoDeparture(TenantModel):
    """Someone has left or been removed. It decides what signing in gives them afterwards."""

    __tablename__ = "sso_departures"
    __restricted__ = True
    __table_args__ = (Index(None, "organization_id", "email"),)

    # Any of these three identifies them, since they may change their address or their account.
    former_user_id: Mapped[UUID]
    email: Mapped[str] = mapped_column(String(254))
    subject: Mapped[str | None] = mapped_column(String(255))
    role: Mapped[str] = mapped_column(String(40))
    was_removed: Mapped[bool]


place(SsoDomain.__tablename__, Placement.IN_EACH, signpost="held_name")
