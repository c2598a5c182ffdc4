from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import JSON, String
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Model, now


class OutboxTask(Model):
    """Work that has to follow a commit. The row goes when the work is done."""

    __tablename__ = "outbox"

    name: Mapped[str] = mapped_column(String(100))
    arguments: Mapped[dict[str, Any]] = mapped_column(JSON)
    # The organization to run in. No foreign key: removing its files outlives it.
    scope: Mapped[UUID | None]
    # What the task is about, for a page that wants to show how it is going.
    topic: Mapped[str | None] = mapped_column(String(100), index=True)
    run_at: Mapped[datetime] = mapped_column(default=now, index=True)
    leased_until: Mapped[datetime | None]
    attempts: Mapped[int] = mapped_column(default=0)
    last_error: Mapped[str | None] = mapped_column(String(500))
    failed_at: Mapped[datetime | None]
