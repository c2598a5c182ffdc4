from uuid import UUID

from sqlalchemy import JSON, Index, String
from sqlalchemy.orm import Mapped, mapped_column

from app.models.tenant import TenantModel


class AuditEvent(TenantModel):
    """Who did what to what. Names are copied, not referenced, so an event outlives both."""

    __tablename__ = "audit_events"
    __table_args__ = (
        Index(None, "organization_id", "created_at", "id"),
        Index(None, "organization_id", "actor_id", "created_at"),
        Index(None, "organization_id", "action", "created_at"),
    )

    action: Mapped[str] = mapped_column(String(100))
    actor_kind: Mapped[str] = mapped_column(String(20))
    actor_id: Mapped[UUID | None]
    actor_name: Mapped[str] = mapped_column(String(255))
    actor_email: Mapped[str | None] = mapped_column(String(254))
    target_id: Mapped[UUID | None]
    target_name: Mapped[str] = mapped_column(String(255))
    details: Mapped[dict[str, str]] = mapped_column(JSON)
    ip_address: Mapped[str | None] = mapped_column(String(45))
