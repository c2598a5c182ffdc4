"""Operators, their credentials and sessions, and their access to a workspace."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import Boolean, ForeignKey, String, Text, true
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.models import platform_table
from app.models.base import Base, Model
from app.models.organizations import Organization
from app.models.placement import Placement, place
from app.models.tenant import TenantModel, globally_unique
from app.tenancy import hints

# This adds a column to the core's table. SQLAlchemy allows that, but mypy cannot see it.
Organization.allows_support_access = mapped_column(
    Boolean, nullable=False, default=True, server_default=true()
)


@platform_table
class Operator(Model):
    """Someone who runs this service. They are not a user, and are deactivated, never deleted."""

    __tablename__ = "operators"

    email: Mapped[str] = mapped_column(String(254), unique=True)
    name: Mapped[str] = mapped_column(String(100), default="")
    role: Mapped[str] = mapped_column(String(20))
    enrolled_at: Mapped[datetime | None]
    deactivated_at: Mapped[datetime | None]
    last_active_at: Mapped[datetime | None]

    @property
    def is_active(self) -> bool:
        return self.enrolled_at is not None and self.deactivated_at is None

    def __str__(self) -> str:
        return self.name or self.email


@platform_table
class OperatorCredentials(Base):
    """An operator's secrets. They have a table of their own, so that no template can reach them."""

    __tablename__ = "operator_credentials"

    operator_id: Mapped[UUID] = mapped_column(ForeignKey("operators.id"), primary_key=True)
    enrolment_hash: Mapped[str | None] = mapped_column(String(64), unique=True)
    enrolment_expires_at: Mapped[datetime]
    encrypted_totp_secret: Mapped[str] = mapped_column(Text)
    last_totp_step: Mapped[int | None]
    password_hash: Mapped[str | None] = mapped_column(String(255))
    # Who the identity-aware proxy said they were when they enrolled. An address can be reassigned.
    proxy_subject: Mapped[str | None] = mapped_column(String(255))


@platform_table
class OperatorSession(Model):
    """A browser that is signed in to the console. There are none behind an identity proxy."""

    __tablename__ = "operator_sessions"

    operator_id: Mapped[UUID] = mapped_column(ForeignKey("operators.id"), index=True)
    token_hash: Mapped[str] = mapped_column(String(64), unique=True)
    expires_at: Mapped[datetime]


@hints.register_access_table
class SupportSession(TenantModel):
    """An operator's read-only access to one organization. Deleting the row ends it."""

    __tablename__ = "support_sessions"
    __restricted__ = True
    __table_args__ = (globally_unique("token_hash"),)

    operator_id: Mapped[UUID]  # no foreign key: an extracted organization has no operators
    reason: Mapped[str] = mapped_column(String(300))
    # At first this is the hash of the link's token. Using the link replaces it with the cookie's.
    token_hash: Mapped[str] = mapped_column(String(64))
    entered_at: Mapped[datetime | None]
    expires_at: Mapped[datetime]

    organization: Mapped[Organization] = relationship(lazy="joined", innerjoin=True)


place(Operator.__tablename__, Placement.IN_MAIN)
place(OperatorCredentials.__tablename__, Placement.IN_MAIN)
place(OperatorSession.__tablename__, Placement.IN_MAIN)
place(SupportSession.__tablename__, Placement.IN_EACH, signpost="token_hash")
