"""An import, and what has become of each of its rows."""

from datetime import datetime
from typing import Any, Literal
from uuid import UUID

from sqlalchemy import JSON, Index, String, Text
from sqlalchemy.orm import Mapped, mapped_column

from app.models import TenantModel
from app.models.tenant import tenant_reference

Status = Literal["draft", "checking", "checked", "importing", "imported", "undoing", "undone"]
Outcome = Literal["created", "updated", "unchanged", "refused", "undone"]

NOT_STARTED = ("draft", "checking", "checked")
AT_WORK = ("checking", "importing", "undoing")


class Import(TenantModel):
    """One file on its way into one list."""

    __tablename__ = "imports"
    __table_args__ = (Index(None, "expires_at"),)
    __restricted__ = True

    resource_name: Mapped[str] = mapped_column(String(100))
    parent_id: Mapped[UUID | None]  # of the row that the list is below, if it is below one
    filename: Mapped[str] = mapped_column(String(255))  # empty for pasted cells
    # These are copies, since an import can be undone after its maker has left.
    maker_id: Mapped[UUID]
    maker_name: Mapped[str] = mapped_column(String(255))
    expires_at: Mapped[datetime]

    source: Mapped[dict[str, Any]] = mapped_column(JSON)  # a `storing.Source`
    plan: Mapped[dict[str, Any]] = mapped_column(JSON)  # a `reading.Plan`
    questions: Mapped[list[dict[str, Any]]] = mapped_column(JSON)

    status: Mapped[Status] = mapped_column(default="draft")
    worked_for: Mapped[dict[str, Any]] = mapped_column(JSON)  # from `on_behalf.remember`
    stopped_because: Mapped[str | None] = mapped_column(Text)
    # Each check, and the import itself, is one run through the rows. The counts are the latest's.
    run: Mapped[int] = mapped_column(default=1)
    total: Mapped[int] = mapped_column(default=0)
    created: Mapped[int] = mapped_column(default=0)
    updated: Mapped[int] = mapped_column(default=0)
    unchanged: Mapped[int] = mapped_column(default=0)
    refused: Mapped[int] = mapped_column(default=0)
    # An undo goes backwards. It has yet to try the rows before this position.
    undo_before: Mapped[int] = mapped_column(default=0)
    undone: Mapped[int] = mapped_column(default=0)
    kept: Mapped[int] = mapped_column(default=0)

    @property
    def reached(self) -> int:
        """The number of rows that the run has dealt with, and so the position of the next."""
        return self.written + self.unchanged + self.refused

    @property
    def written(self) -> int:
        return self.created + self.updated

    @property
    def left_over(self) -> int:
        """The number of rows that were refused, or that a run which has stopped did not reach."""
        return self.refused + self.total - self.reached

    @property
    def is_started(self) -> bool:
        return self.status not in NOT_STARTED

    @property
    def is_at_work(self) -> bool:
        return self.status in AT_WORK

    @property
    def topic(self) -> str:
        """The topic of its task in the outbox."""
        return f"import:{self.id}"


class ImportRow(TenantModel):
    """What one run has made of one row of the file."""

    __tablename__ = "import_rows"
    __table_args__ = (
        tenant_reference("import_id", "imports", ondelete="CASCADE"),
        Index("ix_import_rows_in_order", "organization_id", "import_id", "run", "position"),
    )
    __restricted__ = True

    import_id: Mapped[UUID]
    run: Mapped[int]
    position: Mapped[int]  # in the order of importing, from 0
    number: Mapped[int]  # as the spreadsheet shows it
    outcome: Mapped[Outcome]
    # Why it was refused, or why an undo has kept it. Each is [column or null, cell, cause].
    problems: Mapped[list[Any] | None] = mapped_column(JSON(none_as_null=True))
    # For the preview, the first few rows have their values in words, as [column, text]. An
    # updated row has its title too, with no column.
    shown: Mapped[list[Any] | None] = mapped_column(JSON(none_as_null=True))
    # A hash of each of its values that no later row of the file may repeat, with spaces between.
    claims: Mapped[str | None] = mapped_column(Text)

    # An undo needs these: the row that was written, how it was left, and an update's old values.
    row_id: Mapped[UUID | None]
    fingerprint: Mapped[str | None] = mapped_column(String(32))
    old_values: Mapped[str | None] = mapped_column(Text)
