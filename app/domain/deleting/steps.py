"""Removes everything that refers to a row, in steps so small that no other writer waits long."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from uuid import UUID

from sqlalchemy import ColumnElement, Table, delete, select, update

from app.models import SecretLink, db, references
from app.models.erasures import PendingErasure, has_trash
from app.models.references import Reference
from app.models.trash import DisplacedValue
from app.models.visibility import tables_about_rows
from app.tenancy import current_organization_id

ROWS_IN_A_STEP = 200


class Step(NamedTuple):
    """Some rows that hold one reference. Taking the step erases them or clears that reference."""

    reference: Reference
    ids: Sequence[UUID]

    @property
    def erases(self) -> bool:
        return self.reference.cascades or not self.reference.column.nullable

    def take(self) -> None:
        table = self.reference.table
        if self.erases:
            _erase(table, self.ids)
        else:
            rows = update(table).where(_is_own(table), table.c.id.in_(self.ids))
            db.session.connection().execute(rows.values({self.reference.column: None}))


class StillRequired(Exception):
    """Since the delete, a row that stays has come to require one that is being erased."""


def steps_to_free(table: Table, row_id: UUID) -> Iterator[Step]:
    """Yield the steps after which nothing refers to the row. Take each before asking for the next.

    Children are erased before their parents. The search keeps a stack of its own, since a tree
    of rows may be deeper than Python's limit on recursion.
    """
    stack: list[Step] = []  # rows to erase once nothing refers to them any more
    ids_on_stack = {row_id}  # without these, a circle of references would have no end
    while True:
        if stack:
            step = _find_referrers(stack[-1].reference.table, stack[-1].ids, ids_on_stack)
        else:
            step = _find_referrers(table, [row_id], ids_on_stack)

        if step is None:
            if not stack:
                return
            freed = stack.pop()
            ids_on_stack.difference_update(freed.ids)
            yield freed
        elif step.erases:
            if not step.reference.cascades:
                _require_deleted(step)
            stack.append(step)
            ids_on_stack.update(step.ids)
        else:
            yield step


def _erase(table: Table, ids: Sequence[UUID]) -> None:
    """Remove rows that nothing refers to any more, with all that the kit keeps about them."""
    markers = references.table_of(PendingErasure)
    connection = db.session.connection()
    about = tables_about_rows() if has_trash(table) else []
    for kept in (references.table_of(SecretLink), references.table_of(DisplacedValue), *about):
        connection.execute(delete(kept).where(_is_own(kept), kept.c.row_id.in_(ids)))
    connection.execute(delete(markers).where(_is_own(markers), markers.c.id.in_(ids)))
    connection.execute(delete(table).where(_is_own(table), table.c.id.in_(ids)))


def _find_referrers(table: Table, ids: Sequence[UUID], ids_on_stack: set[UUID]) -> Step | None:
    """Return a step for some of the rows that refer to these, or None if no row does."""
    for reference in references.to(table):
        referrers = select(reference.table.c.id).where(
            _is_own(reference.table), reference.column.in_(ids)
        )
        found = db.session.connection().scalars(referrers.limit(ROWS_IN_A_STEP)).all()
        step = Step(reference, found)
        if step.erases:
            step = Step(reference, [row_id for row_id in found if row_id not in ids_on_stack])
        if step.ids:
            return step
    return None


def _require_deleted(step: Step) -> None:
    """Raise unless the step's rows have been deleted themselves, which hides them from the ORM."""
    model = references.model_of(step.reference.table)
    staying_id = db.session.scalar(select(model.id).where(model.id.in_(step.ids)).limit(1))
    if staying_id:
        raise StillRequired(f"The row {staying_id} of {step.reference.table.name} requires it.")


def _is_own(table: Table) -> ColumnElement[bool]:
    """Name the organization for the sake of the indexes, which all start with that column."""
    return table.c.organization_id == current_organization_id()
