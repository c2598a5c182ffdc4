"""What has to be remembered about rows in the trash, so that a restore can put everything back.

Each `place` is a name from the schema, as in "tasks" or "tasks.project_id". A migration that
renames or drops a table or a column keeps those names right.
"""

from uuid import UUID

from sqlalchemy import Index, String, Text
from sqlalchemy.orm import Mapped, mapped_column

from app.models.tenant import TenantModel


class CutTie(TenantModel):
    """A row that has gone to the trash along with another, or has lost its reference to one."""

    __tablename__ = "cut_ties"
    __table_args__ = (
        Index(None, "organization_id", "root_id"),
        Index(None, "organization_id", "row_id", "place", "root_id"),
    )
    __restricted__ = True

    root_id: Mapped[UUID]  # the row that somebody deleted
    place: Mapped[str] = mapped_column(String(200))  # the table, or the column of the reference
    row_id: Mapped[UUID]
    cleared_id: Mapped[UUID | None]  # what an optional reference has held


class DisplacedValue(TenantModel):
    """A unique value of a deleted row. The row holds a stand-in, so that another can have it."""

    __tablename__ = "displaced_values"
    __table_args__ = (
        Index(None, "organization_id", "row_id"),
        Index(None, "organization_id", "place", "row_id"),
    )
    __restricted__ = True

    place: Mapped[str] = mapped_column(String(200))
    row_id: Mapped[UUID]
    value: Mapped[str] = mapped_column(Text)
