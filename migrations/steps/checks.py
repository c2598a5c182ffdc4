"""Finds the rows that a change would harm, and stops the upgrade with a list of them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from alembic import op
from alembic.util import CommandError

from migrations.steps import tables

MAX_ROWS_NAMED = 10
MAX_VALUE_LENGTH = 40
SECRET_COLUMN = re.compile(r"encrypted|hash|password|secret|token")

Row = sa.RowMapping


class WouldLoseData(CommandError):
    """Stored values would not survive a step."""


def check_unique(table: str, columns: list[str]) -> None:
    """Stop if rows share these columns' values. Call it before adding a unique rule."""
    tables.lock(table)
    stop_for(
        duplicates(table, columns),
        f"{table} is to be unique by {', '.join(columns)}, but rows share their values",
    )


def check_reference(table: str, columns: list[str], target: str, keys: list[str]) -> None:
    """Stop if rows point to no row of the target. Call it before adding a foreign key."""
    tables.lock(table)
    stop_for(
        orphans(table, columns, target, keys),
        f"{table}.{columns[-1]} is to refer to {target}, but rows point to no row there",
    )


def check_no_rows(table: str, condition: str, advice: str) -> None:
    """Stop with this advice if any of the table's rows meets the condition, which is in SQL."""
    found = sa.select(1).select_from(sa.table(table)).where(sa.text(condition))
    if op.get_bind().scalar(found.limit(1)):
        raise WouldLoseData(advice)


def stop_for(rows: list[str], problem: str) -> None:
    """Raise `WouldLoseData` with the problem and these rows, if there are any."""
    if rows:
        listed = "".join(f"\n  {line}" for line in rows)
        raise WouldLoseData(
            f"{problem}:{listed}\nChange those rows or the migration, and try again."
        )


def duplicates(table: str, columns: list[str]) -> list[str]:
    """Describe the rows that share their values in these columns with another row."""
    rows = tables.untyped(table)
    values = [rows.c[name] for name in columns]
    shared = sa.select(*values).group_by(*values).having(sa.func.count() > 1).correlate(None)
    return rows_where(rows, sa.tuple_(*values).in_(shared), columns)


def orphans(table: str, columns: list[str], target: str, keys: list[str]) -> list[str]:
    """Describe the rows whose values in these columns match no row of the target."""
    rows = tables.untyped(table)
    is_orphan = sa.and_(*(rows.c[name].is_not(None) for name in columns))
    if tables.inspector().has_table(target):
        parents = tables.untyped(target).alias("parents")
        pairs = (rows.c[own] == parents.c[key] for own, key in zip(columns, keys, strict=True))
        is_orphan &= ~sa.exists().where(*pairs)
    return rows_where(rows, is_orphan, columns)


def rows_where(
    rows: sa.TableClause, condition: sa.ColumnElement[bool], shown: Sequence[str] = ()
) -> list[str]:
    """Describe the rows that meet the condition, with their values in the shown columns."""
    order = [rows.c[name] for name in shown]
    query = select_rows(rows, shown).where(condition).order_by(*order)
    with op.get_bind().execute(query) as found:
        return describe(rows.name, found.mappings(), shown)


def select_rows(rows: sa.TableClause, columns: Sequence[str]) -> sa.Select[Any]:
    """Select these columns and those that name a row, without holding every row in memory."""
    names = {*tables.primary_key(rows.name), "organization_id", *columns}
    selected = [column for column in rows.c if column.name in names] or list(rows.c)
    return sa.select(*selected).execution_options(yield_per=1000)


def describe(table: str, rows: Iterable[Row], shown: Sequence[str]) -> list[str]:
    """Return a line for each of the first rows, and one that counts the rest."""
    key = tables.primary_key(table)
    values = [name for name in shown if name not in (*key, "organization_id")]
    lines = []
    count = 0
    for row in rows:
        count += 1
        if count <= MAX_ROWS_NAMED:
            lines.append(_line(row, key, values))
    if count > MAX_ROWS_NAMED:
        lines.append(f"and {count - MAX_ROWS_NAMED} more")
    return lines


def _line(row: Row, key: list[str], values: list[str]) -> str:
    """Describe one row, as in `id 0c8e... in acme: '1.5'`."""
    line = ", ".join(f"{name} {_as_id(row[name])}" for name in key) or "a row"
    if row.get("organization_id"):
        line += f" in {_slug(row['organization_id'])}"
    if values:
        line += ": " + ", ".join(_shown(name, row[name]) for name in values)
    return line


def _as_id(value: Any) -> str:
    """Return the value as text. A UUID gets the hyphens that SQLite leaves out."""
    is_uuid = isinstance(value, str) and re.fullmatch(r"[0-9a-f]{32}", value)
    return str(UUID(value) if is_uuid else value)


def _slug(organization_id: Any) -> str:
    query = sa.text("SELECT slug FROM organizations WHERE id = :id")
    return op.get_bind().scalar(query, {"id": organization_id}) or _as_id(organization_id)


def _shown(column: str, value: Any) -> str:
    """Return a value as the message shows it: shortened, or hidden if it may be a secret."""
    if SECRET_COLUMN.search(column):  # this ends up in a deploy's log
        return "(a secret)"
    text = _as_id(value)
    if len(text) > MAX_VALUE_LENGTH:
        return f"{text[:MAX_VALUE_LENGTH]!r}... ({len(text)} characters)"
    return repr(text)
