"""What one row of a sheet asks for, and what each of its cells adds to that."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from app.adapters.sheets import Cell, ErrorCell, Row
from app.domain.resources import Resource
from app.domain.text import refuse_unprintable
from app.features.imports.reading.columns import Column
from app.features.imports.reading.plan import BLANK
from app.features.imports.reading.steps import steps_to
from app.i18n import _
from app.models import TenantModel
from app.models.fields import limits


class CellError(NamedTuple):
    column: int | None  # None if it is about the whole row
    message: str


@dataclass
class Entry:
    """What one row of the sheet asks for."""

    row: Row
    existing: TenantModel | None = None
    values: dict[str, Any] = field(default_factory=dict)  # for an update, only those that differ
    steps: list[str] = field(default_factory=list)  # the states to mark it as, in turn
    errors: list[CellError] = field(default_factory=list)

    @property
    def is_unchanged(self) -> bool:
        return self.existing is not None and not (self.values or self.steps or self.errors)


def read_cell(resource: Resource, entry: Entry, column: Column) -> None:
    """Add a cell's value or its steps to the entry, or raise a ValueError that says why not."""
    field = column.field
    existing = entry.existing
    cell = usable(entry.row.cell(column.index))
    if cell is None:
        _read_blank(entry, column)
        return
    value = column.read(cell)
    if existing and column.is_held_by(existing, value):
        return
    if existing and field.kind == "sequence":
        raise ValueError(_("This row has another number, which cannot be changed."))
    if field.kind == "state":
        entry.steps += steps_to(resource, field.name, existing, value)
        return
    value = column.clean(value)
    if existing and getattr(existing, field.attribute) == value:
        return
    if isinstance(value, str):
        refuse_unprintable(value)
    limits.check(field, value)
    entry.values[field.attribute] = value


def usable(cell: Cell) -> Cell:
    if isinstance(cell, ErrorCell):
        raise ValueError(cell.cause)
    return cell


def _read_blank(entry: Entry, column: Column) -> None:
    """An empty cell empties an optional field. A new row's required field gets its default."""
    field = column.field
    empty: Any = [] if field.kind == "refs" else None
    if field.kind == "bool" and column.plan.format_of(column.index, BLANK):
        empty = False
    elif field.kind in ("bool", "state", "sequence"):
        return
    if entry.existing and getattr(entry.existing, field.attribute) in (empty, "", None):
        return
    if not field.required:
        entry.values[field.attribute] = empty
    elif entry.existing or field.default is None:
        raise ValueError(_("Fill this in."))
    else:
        entry.values[field.attribute] = field.default_value()
