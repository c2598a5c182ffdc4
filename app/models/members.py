"""Who belongs to an organization, in which role, and who has been invited."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import (
    JSON,
    ColumnElement,
    ForeignKey,
    Index,
    String,
    UniqueConstraint,
    exists,
    false,
)
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.models.base import now
from app.models.organizations import Organization
from app.models.tenant import TenantModel, globally_unique
from app.models.users import User
from app.models.visibility import EVERYONE


class Membership(TenantModel):
    """One user's place in one organization."""

    __tablename__ = "memberships"
    __table_args__ = (
        UniqueConstraint("organization_id", "user_id"),
        Index(None, "organization_id", "created_at", "id"),
    )

    user_id: Mapped[UUID] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"), index=True)
    role: Mapped[str] = mapped_column(String(40))
    # They were added by their id, and did not accept an invitation or come by themselves.
    added_unasked: Mapped[bool] = mapped_column(default=False, server_default=false())

    user: Mapped[User] = relationship(lazy="joined", innerjoin=True)

    @classmethod
    def is_guest(cls) -> ColumnElement[bool]:
        return _is_the_guest_role(cls)

    def __str__(self) -> str:
        return self.user.display_name


class CustomRole(TenantModel):
    """A role that an organization has made. Memberships and invitations refer to it by name."""

    __tablename__ = "custom_roles"
    __table_args__ = (UniqueConstraint("organization_id", "name"),)
    __visible_to__ = EVERYONE

    name: Mapped[str] = mapped_column(String(40))
    permissions: Mapped[list[str]] = mapped_column(JSON)


class Invitation(TenantModel):
    """An invitation to one address. It stays once accepted, so that its link can say so."""

    __tablename__ = "invitations"
    __table_args__ = (
        UniqueConstraint("organization_id", "email"),
        globally_unique("token_hash"),
    )

    email: Mapped[str] = mapped_column(String(254), index=True)
    name: Mapped[str] = mapped_column(String(100))
    role: Mapped[str] = mapped_column(String(40))
    token_hash: Mapped[str] = mapped_column(String(64))
    expires_at: Mapped[datetime]
    accepted_at: Mapped[datetime | None]
    inviter_id: Mapped[UUID | None] = mapped_column(
        ForeignKey("users.id", ondelete="CASCADE"), index=True
    )
    # In place of the inviter, if a service account has sent it.
    service_account_id: Mapped[UUID | None] = mapped_column("key_id")

    inviter: Mapped[User | None] = relationship(lazy="joined")
    organization: Mapped[Organization] = relationship(lazy="joined", innerjoin=True)

    @classmethod
    def is_guest(cls) -> ColumnElement[bool]:
        return _is_the_guest_role(cls)

    @classmethod
    def is_pending(cls) -> ColumnElement[bool]:
        return cls.accepted_at.is_(None) & (cls.expires_at > now())

    @property
    def is_expired(self) -> bool:
        return self.expires_at <= now()

    @property
    def topic(self) -> str:
        """The topic of its mail in the outbox, by which a page finds whether that was sent."""
        return f"invitation:{self.id}"


def _is_the_guest_role(holder: type[Membership | Invitation]) -> ColumnElement[bool]:
    """An organization that has a custom role of that name has no guests."""
    custom = CustomRole.__table__.alias()
    is_custom = exists().where(
        custom.c.organization_id == holder.organization_id, custom.c.name == "guest"
    )
    return (holder.role == "guest") & ~is_custom.correlate_except(custom)
