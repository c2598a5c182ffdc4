"""Organizations and their slugs. These are global tables, which the gate reads before any scope."""

from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import JSON, BigInteger, ForeignKey, String, false
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Base, Model


class Organization(Model):
    """One customer. Every row of a tenant table belongs to one."""

    __tablename__ = "organizations"

    name: Mapped[str] = mapped_column(String(100))
    slug: Mapped[str] = mapped_column(String(63), unique=True)
    requires_two_factor: Mapped[bool] = mapped_column(default=False, server_default=false())
    # The ISO 4217 code that its new rows get. Each row with an amount keeps its own.
    currency: Mapped[str] = mapped_column(String(3), server_default="USD")
    # The customer's own data, which no page needs. SQLAlchemy keeps the name `metadata` for itself.
    meta: Mapped[dict[str, Any]] = mapped_column(
        JSON, default=dict, server_default="{}", deferred=True
    )
    # Raising it makes stale the credentials that its callers hold for other services.
    session_version: Mapped[int] = mapped_column(default=1, server_default="1")
    # It rises with a new slug or status, so that a process can tell that its cache is stale.
    version: Mapped[int] = mapped_column(default=1, server_default="1")
    deleted_at: Mapped[datetime | None]
    purge_at: Mapped[datetime | None]
    # Its owners may restore it only if one of them has deleted it.
    is_deleted_by_customer: Mapped[bool] = mapped_column(default=False, server_default=false())
    suspended_at: Mapped[datetime | None]
    suspension_reason: Mapped[str | None] = mapped_column(String(300))
    # The size of its files, without its exports. app.domain.files keeps the count.
    storage_bytes: Mapped[int] = mapped_column(BigInteger, default=0, server_default="0")

    def __str__(self) -> str:
        return self.name

    @property
    def status(self) -> str:
        if self.deleted_at:
            return "deleted"
        return "suspended" if self.suspended_at else "active"

    @property
    def is_open(self) -> bool:
        return self.status == "active"


class Slug(Base):
    """Every slug ever given out. A row outlives its organization, so no slug is used twice."""

    __tablename__ = "slugs"

    slug: Mapped[str] = mapped_column(String(63), primary_key=True)
    organization_id: Mapped[UUID | None] = mapped_column(
        ForeignKey("organizations.id", ondelete="SET NULL"), index=True
    )
    retired_at: Mapped[datetime | None]  # when its organization was deleted
