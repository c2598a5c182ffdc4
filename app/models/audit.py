"""The audit log of each organization, and the log of the whole platform."""

from typing import Any
from uuid import UUID

from sqlalchemy import JSON, Index, String
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Model
from app.models.tenant import TenantModel


class LoggedEvent:
    """Who did what to what. Names are copied, not referenced, so an event outlives both."""

    action: Mapped[str] = mapped_column(String(100))
    actor_kind: Mapped[str] = mapped_column(String(20))
    actor_id: Mapped[UUID | None]
    actor_name: Mapped[str] = mapped_column(String(255))
    actor_email: Mapped[str | None] = mapped_column(String(254))
    target_id: Mapped[UUID | None]
    target_name: Mapped[str] = mapped_column(String(255))
    details: Mapped[dict[str, str]] = mapped_column(JSON)
    ip_address: Mapped[str | None] = mapped_column(String(45))


class AuditEvent(LoggedEvent, TenantModel):
    """A line of one organization's audit log."""

    __tablename__ = "audit_events"
    __table_args__ = (
        Index(None, "organization_id", "created_at", "id"),
        Index(None, "organization_id", "actor_id", "created_at"),
        Index(None, "organization_id", "action", "created_at"),
        # Without the id at their end, SQLite would read a row's history from the first index.
        Index(None, "organization_id", "target_id", "created_at", "id"),
        Index(None, "organization_id", "parent_id", "created_at", "id"),
    )

    # Only those who see the target see the event. It is empty if that row was never private.
    target_table: Mapped[str | None] = mapped_column(String(100))
    # The row that the target belongs to, whose history shows this event too.
    parent_id: Mapped[UUID | None]
    # The old and new values, in the shapes of app/domain/changes/shapes.py. They are kept apart
    # from the details, which the API lists.
    changes: Mapped[list[dict[str, Any]] | None] = mapped_column(JSON(none_as_null=True))


class PlatformEvent(LoggedEvent, Model):
    """A line of the platform's log. It survives the purge of the organization that it is about."""

    __tablename__ = "platform_events"
    __table_args__ = (Index(None, "created_at", "id"), Index(None, "target_id", "created_at"))
