"""Reads the cells that refer to other rows, and finds the row that a row of the sheet updates."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any
from uuid import UUID

from sqlalchemy.orm import lazyload

from app.adapters.sheets import Cell
from app.domain.resources import Resource
from app.domain.uniqueness import KINDS_WITHOUT_CASE
from app.features.imports.reading.columns import Column
from app.features.imports.reading.names import Names, id_in
from app.features.imports.reading.plan import Plan
from app.features.imports.reading.words import languages, tidy
from app.i18n import _, using_language
from app.models import TenantModel, db, fields
from app.web.lists.exports import Export


class ReferenceColumn(Column):
    """Reads one row's name, or several. Without `names`, the person may not see those rows."""

    def __init__(self, plan: Plan, index: int, field: fields.Field, names: Names | None) -> None:
        super().__init__(plan, index, field)
        self.names = names
        self.export = Export([field], with_labels=True, with_keys=True)

    def read(self, cell: Cell) -> str:
        return self.plan.text_of(cell).strip()

    def clean(self, value: str) -> UUID | list[UUID]:
        if self.names is None:
            raise ValueError(_("You may not open the list that this refers to."))
        return self.names.several(value) if self.field.kind == "refs" else self.names.one(value)

    def is_held_by(self, row: TenantModel, value: str) -> bool:
        """Two rows may have one name, so compare the cell with what an export prints."""
        stored = getattr(row, self.field.attribute)
        if not stored:
            return False
        with suppress(ValueError):
            if self.clean(value) == stored:  # which is quicker than loading the rows
                return True
        for language in languages():
            with using_language(language):
                if tidy(str(self.export.cell_of(row, self.field))) == tidy(value):
                    return True
        return False


class Finder:
    """Finds the list's row that has an ID, or a value in the unique field of `column`."""

    def __init__(
        self, resource: Resource, parent_id: UUID | None, plan: Plan, column: Column | None
    ) -> None:
        self.model = resource.model
        self.plan = plan
        self.column = column
        self.query = resource.query(parent_id=parent_id)
        self.ids: dict[Hashable, UUID] = {}
        if column:
            stored = getattr(self.model, column.field.attribute)
            query = self.query.with_only_columns(self.model.id, stored).where(stored.is_not(None))
            for row_id, value in db.session.execute(query.execution_options(yield_per=1000)):
                self.ids[comparable(column.field, value)] = row_id

    def find(self, cell: Cell) -> TenantModel | None:
        """Return None if the row is new. Raise a ValueError if the cell should have found one."""
        if cell is None:
            return None
        if self.column is None:
            row = self._row(id_in(self.plan.text_of(cell)))
            if row is None:
                raise ValueError(_("This list has no row with this ID. Empty the cell to add one."))
            return row
        field = self.column.field
        key = comparable(field, self.column.clean(self.column.read(cell)))
        row = self._row(self.ids.get(key))
        if row is not None and comparable(field, getattr(row, field.attribute)) == key:
            return row
        return None

    def _row(self, row_id: UUID | None) -> TenantModel | None:
        if row_id is None:
            return None
        query = self.query.where(self.model.id == row_id).options(lazyload("*"))
        row: TenantModel | None = db.session.scalar(query)
        return row


def comparable(field: fields.Field, value: Any) -> Hashable:
    """Return a unique field's value, in the form in which two of them count as the same."""
    is_text = isinstance(value, str) and field.kind in KINDS_WITHOUT_CASE
    return tidy(value).lower() if is_text else value
