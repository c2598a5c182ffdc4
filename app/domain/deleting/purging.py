"""Empties an organization's tables a batch at a time, however their rows refer to each other."""

from collections.abc import Iterator, Sequence

from sqlalchemy import ColumnElement, Table, select, update

from app.domain.operations import BATCH, delete_some
from app.models import db, references
from app.tenancy import current_organization_id

FEW_ROWS = 200  # up to this many rows of a table can go in the cascade from the organization's row


def erase_a_batch(tables: Sequence[Table], *, to_the_last: bool = False) -> bool:
    """Erase or unlink one batch of the rows of the organization in scope, and return True.

    Once what is left can go in one cascade, it erases nothing and returns False. With
    `to_the_last`, it goes on until no row is left.
    """
    few_rows = 0 if to_the_last else FEW_ROWS
    if not any(_has_more_than(few_rows, table) for table in tables):
        return False
    for table in referrers_first(tables):
        if _has_more_than(0, table):
            has_cleared_any = _clear_some_references_to(table)
            if not has_cleared_any:
                delete_some(table, _is_own(table))
            break
    return True


def referrers_first(tables: Sequence[Table]) -> Iterator[Table]:
    """Yield each table before those that it refers to."""
    remaining = [table for table in tables if table.primary_key]
    while remaining:
        table = _least_needed(remaining)
        remaining.remove(table)
        yield table


def _least_needed(tables: list[Table]) -> Table:
    """Choose a table that no other refers to or, in a circle, one that no other requires."""
    referred_to = set()
    required = set()
    for table in tables:
        for key in table.foreign_key_constraints:
            if key.referred_table is table:
                continue
            referred_to.add(key.referred_table)
            if not any(column.nullable for column in key.columns):
                required.add(key.referred_table)
    return min(tables, key=lambda table: (table in required, table in referred_to))


def _clear_some_references_to(table: Table) -> bool:
    """Clear a batch of optional references to the table. Return False if there were none."""
    for reference in references.to(table):
        if not reference.column.nullable:
            continue
        referrers = reference.table
        ids = select(referrers.c.id).where(_is_own(referrers), reference.column.is_not(None))
        batch = update(referrers).where(referrers.c.id.in_(ids.limit(BATCH)))
        result = db.session.connection().execute(batch.values({reference.column: None}))
        if result.rowcount:
            return True
    return False


def _has_more_than(rows: int, table: Table) -> bool:
    return bool(db.session.scalar(select(1).where(_is_own(table)).offset(rows).limit(1)))


def _is_own(table: Table) -> ColumnElement[bool]:
    return table.c.organization_id == current_organization_id()
