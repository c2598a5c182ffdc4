"""The two kinds of API key, and the keys that sign tenant tokens."""

from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import JSON, ForeignKey, String, Text, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.models import (
    Invitation,
    Model,
    Organization,
    TenantModel,
    User,
    global_table,
    globally_unique,
    now,
    platform_table,
)
from app.models.erasures import NEVER_HIDDEN
from app.models.placement import Placement, place
from app.models.tenant import add_reference


class ApiKey:
    """The columns that both kinds of API key have. Deleting the row revokes the key."""

    name: Mapped[str] = mapped_column(String(100))
    token_hash: Mapped[str] = mapped_column(String(64))
    ending: Mapped[str] = mapped_column(String(4))  # for people to tell their keys apart
    expires_at: Mapped[datetime | None]
    last_used_at: Mapped[datetime | None]

    @property
    def is_expired(self) -> bool:
        return self.expires_at is not None and self.expires_at <= now()


@global_table
class PersonalKey(ApiKey, Model):
    """A key that acts as its user, in all of their organizations."""

    __tablename__ = "personal_keys"
    __table_args__ = (UniqueConstraint("token_hash"),)

    user_id: Mapped[UUID] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"), index=True)

    user: Mapped[User] = relationship(lazy="joined", innerjoin=True)


class OrganizationKey(ApiKey, TenantModel):
    """A key that belongs to one organization, and holds a role there."""

    __tablename__ = "organization_keys"
    __table_args__ = (globally_unique("token_hash"),)
    __restricted__ = True

    role: Mapped[str] = mapped_column(String(40))
    maker_name: Mapped[str] = mapped_column(String(255))  # a copy, since the key outlives its maker
    # The user whose role limits the key: its maker, or an owner who has taken it over. None if the
    # app itself made it. It is no foreign key, since deleting the account must not lift the limit.
    keeper_id: Mapped[UUID | None]

    organization: Mapped[Organization] = relationship(lazy="joined", innerjoin=True)


# A key is looked up before any organization is in scope, so deleting it has to erase it at once.
NEVER_HIDDEN.add(OrganizationKey.__tablename__)

# An invitation records the key that has sent it. The column is the core's, and this is its target.
add_reference(Invitation, "key_id", OrganizationKey)


@platform_table
class SigningKey(Model):
    """Signs tenant tokens. A retired key loses its private half, but stays published a while."""

    __tablename__ = "signing_keys"

    public_jwk: Mapped[dict[str, Any]] = mapped_column(JSON)
    encrypted_private_jwk: Mapped[str | None] = mapped_column(Text)
    retired_at: Mapped[datetime | None]


place(PersonalKey.__tablename__, Placement.CREDENTIAL, signpost="token_hash")
place(OrganizationKey.__tablename__, Placement.IN_EACH, signpost="token_hash")
place(SigningKey.__tablename__, Placement.IN_MAIN)
