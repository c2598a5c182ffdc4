"""The actions that people take on many rows at once, and the rows that were refused."""

from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import JSON, Index, String, Text
from sqlalchemy.orm import Mapped, mapped_column

from app.models.tenant import TenantModel, tenant_reference


class BulkRun(TenantModel):
    """One action on a set of rows, which was fixed when its actor confirmed the action."""

    __tablename__ = "bulk_runs"
    __table_args__ = (Index("ix_bulk_runs_actor", "organization_id", "actor_id"),)
    __restricted__ = True

    actor_id: Mapped[UUID]
    # What `on_behalf.remember` has returned. It may hold the address of one of the staff.
    started_by: Mapped[dict[str, Any]] = mapped_column(JSON, info={"secret": True})
    resource: Mapped[str] = mapped_column(String(100))
    parent_id: Mapped[UUID | None]  # of the list, if that is below another row
    list_query: Mapped[str] = mapped_column(Text)  # the list's filters, for the way back
    action: Mapped[str] = mapped_column(String(200))
    entered: Mapped[dict[str, list[str]]] = mapped_column(JSON, default=dict)  # in its form
    is_running: Mapped[bool] = mapped_column(default=True)
    total: Mapped[int]
    tried: Mapped[int] = mapped_column(default=0)  # so many of `row_ids`, from the first on
    refused: Mapped[int] = mapped_column(default=0)
    stopped_because: Mapped[str | None] = mapped_column(Text)
    is_seen: Mapped[bool] = mapped_column(default=False)  # whether its result has been shown
    undo_id: Mapped[UUID | None]  # the run that restores what this one has deleted
    expires_at: Mapped[datetime]
    # This is large, so it comes last, where SQLite need not read it to get at the other columns.
    row_ids: Mapped[list[str]] = mapped_column(JSON, deferred=True, sort_order=1)

    @property
    def succeeded(self) -> int:
        return self.tried - self.refused

    @property
    def topic(self) -> str:
        """The topic of its task in the outbox, by which a page learns that the task has failed."""
        return f"bulk:{self.id}"


class BulkRefusal(TenantModel):
    """A row that a run has left as it was, and why, in the language of the run's actor."""

    __tablename__ = "bulk_refusals"
    __table_args__ = (
        tenant_reference("run_id", "bulk_runs", ondelete="CASCADE"),
        Index("ix_bulk_refusals_run", "organization_id", "run_id", "position"),
    )
    __restricted__ = True

    run_id: Mapped[UUID]
    position: Mapped[int]  # in the run's `row_ids`
    row_id: Mapped[UUID]
    row_name: Mapped[str] = mapped_column(String(200))  # empty if the row was not to be found
    reason: Mapped[str] = mapped_column(Text)
    expires_at: Mapped[datetime]
