"""The apps that are known, the connections that members have made to them, and their tokens."""

from datetime import datetime
from typing import Literal
from urllib.parse import urlsplit
from uuid import UUID

from sqlalchemy import JSON, Index, String
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.models import (
    Membership,
    Model,
    Organization,
    TenantModel,
    globally_unique,
    platform_table,
    tenant_reference,
)
from app.models.base import UTCDateTime
from app.models.erasures import NEVER_HIDDEN
from app.models.placement import Placement, place
from app.models.visibility import EVERYONE

MAX_URL_LENGTH = 500
MAX_NAME_LENGTH = 100

TokenKind = Literal["code", "access", "refresh"]

# This is on the organization's own row, so that the consent page has it for each that it offers.
Organization.apps_forbidden_at = mapped_column(UTCDateTime, nullable=True)


def forbids_apps(organization: Organization) -> bool:
    return organization.apps_forbidden_at is not None  # type: ignore[attr-defined]


@platform_table
class OAuthClient(Model):
    """An app that has registered, or whose metadata document has been read."""

    __tablename__ = "oauth_clients"

    client_id: Mapped[str] = mapped_column(String(MAX_URL_LENGTH), unique=True)
    name: Mapped[str] = mapped_column(String(MAX_NAME_LENGTH))
    redirect_uris: Mapped[list[str]] = mapped_column(JSON)
    secret_hash: Mapped[str | None] = mapped_column(String(64))
    fetched_at: Mapped[datetime | None]  # if `client_id` is the URL of a metadata document
    expires_at: Mapped[datetime] = mapped_column(index=True)

    @property
    def publisher(self) -> str | None:
        """The host that serves its document. An app that has registered has nobody to vouch."""
        return urlsplit(self.client_id).netloc if self.fetched_at else None


class OAuthConnection(TenantModel):
    """One member's consent to one app. Deleting the row ends its tokens, and so does leaving."""

    __tablename__ = "oauth_connections"
    __table_args__ = (
        tenant_reference("member_id", "memberships", "CASCADE"),
        Index(None, "organization_id", "member_id"),
    )
    __restricted__ = True
    __visible_to__ = EVERYONE

    member_id: Mapped[UUID]
    client_id: Mapped[str] = mapped_column(String(MAX_URL_LENGTH))
    # The name that the member has agreed to. The app cannot change it afterwards.
    client_name: Mapped[str] = mapped_column(String(MAX_NAME_LENGTH))
    redirect_uri: Mapped[str] = mapped_column(String(MAX_URL_LENGTH))
    code_challenge: Mapped[str] = mapped_column(String(128))
    audience: Mapped[str] = mapped_column(String(10))  # an Audience
    can_change: Mapped[bool]
    # It holds while this equals the user's. An extract leaves it empty, so no copy holds.
    sign_in_version: Mapped[int | None] = mapped_column(info={"extract": False})
    # The basis and the end of the session in which it was made, if that was a confined one.
    basis: Mapped[str | None] = mapped_column(String(10))
    ends_at: Mapped[datetime | None]
    last_used_at: Mapped[datetime | None]
    expires_at: Mapped[datetime] = mapped_column(index=True)  # each refresh moves it on

    member: Mapped[Membership] = relationship(foreign_keys="OAuthConnection.member_id")
    organization: Mapped[Organization] = relationship(viewonly=True)

    def __str__(self) -> str:
        return self.client_name

    @property
    def redirect_host(self) -> str:
        return urlsplit(self.redirect_uri).hostname or ""


class OAuthToken(TenantModel):
    """A code or a token. One that has been exchanged is kept, to notice if it comes again."""

    __tablename__ = "oauth_tokens"
    __table_args__ = (
        tenant_reference("connection_id", "oauth_connections", "CASCADE"),
        globally_unique("token_hash"),
        Index(None, "organization_id", "connection_id"),
    )
    __restricted__ = True
    __visible_to__ = EVERYONE

    connection_id: Mapped[UUID]
    kind: Mapped[str] = mapped_column(String(10))  # a TokenKind
    token_hash: Mapped[str] = mapped_column(String(64))
    can_change: Mapped[bool]
    exchanged_at: Mapped[datetime | None]
    expires_at: Mapped[datetime] = mapped_column(index=True)


# A token is looked up before any organization is in scope, so a delete has to erase it at once.
NEVER_HIDDEN.add(OAuthConnection.__tablename__)


# Each database is an authorization server of its own, at its own host.
place(OAuthClient.__tablename__, Placement.IN_EACH)
place(OAuthToken.__tablename__, Placement.IN_EACH)
