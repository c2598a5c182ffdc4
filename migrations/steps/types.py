"""Changes a column's type or choices, after checking that every stored value survives."""

from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any
from uuid import uuid4

import sqlalchemy as sa
from alembic import op

from migrations.steps import checks, history, tables, trash
from migrations.steps.conversion import Type, convert, python_type

# Holds the converted values while the column itself changes, so that it keeps its constraints.
SPARE_COLUMN = "converted_by_migration"
BATCH_SIZE = 1000

Change = Callable[[Any], Any]


def change_type(
    table: str,
    column: str,
    old: Type,
    new: Type,
    renamed: dict[str, str] | None = None,
    using: Change | None = None,
) -> None:
    """Give a column another type or other choices, or stop if a value would not survive.

    `renamed` gives the new name of each renamed choice. `using` is called with each value that is
    not NULL, and returns what to store instead: write one to round or cut values on purpose.
    A server default stays only if the values are stored as they were, as in a longer text.
    """
    change = converter(old, new, renamed, using)
    tables.lock(table)
    trash.prepare_values(table, column, old, change)
    check_values(table, column, new, change)
    if renamed:
        history.rename_choices(table, column, renamed)
    is_rewritten = bool(renamed or using) or not _is_stored_alike(old, new)
    if not is_rewritten and _is_declared_alike(table, column, old, new):
        return
    if is_rewritten:
        _fill_spare_column(table, column, new, change)
    if tables.is_sqlite():
        _change_on_sqlite(table, column, new, is_rewritten)
    else:
        _change_on_postgresql(table, column, new, is_rewritten)
    if is_rewritten:
        op.drop_column(table, SPARE_COLUMN)


def create_enum(kind: sa.Enum) -> None:
    """Create PostgreSQL's own type for a Python enum, which adding a column does not."""
    kind.create(op.get_bind(), checkfirst=True)


def check_values(table: str, column: str, new: Type, change: Change) -> None:
    """Lock the table, and stop the upgrade if `change` refuses any of the column's values."""
    tables.lock(table)
    checks.stop_for(
        unfit_rows(table, column, change),
        f"{table}.{column} is to become {describe_type(new)}, which rows would not survive",
    )


def unfit_rows(table: str, column: str, change: Change) -> list[str]:
    """Describe the rows whose value the change refuses."""
    unfit = (row for row in _filled_rows(table, column) if not _survives(row[column], change))
    return checks.describe(table, unfit, [column])


def converter(
    old: Type, new: Type, renamed: dict[str, str] | None = None, using: Change | None = None
) -> Change:
    """Return a function from a stored value to the new one. It raises ValueError for a loss."""
    read = _reader(old)
    is_sqlite = tables.is_sqlite()

    def change(stored: Any) -> Any:
        value = read(stored)
        if using:
            value = using(value)
        if renamed:
            value = renamed.get(value, value)
        if value is None:
            return None
        value = convert(value, new)
        if is_sqlite and isinstance(value, Decimal):
            convert(value, sa.Double())  # which is how SQLite stores a decimal
        return value

    return change


def describe_type(kind: Type) -> str:
    """Return the type as a message names it."""
    if isinstance(kind, sa.Enum):
        return f"a choice of {', '.join(kind.enums)}"
    return repr(kind)


def _reader(kind: Type) -> Change:
    """Return a function that turns what the driver gives into the value that the app would see.

    SQLite's driver gives dates, UUIDs and more as text.
    """
    dialect = op.get_bind().dialect
    read = None
    if tables.is_sqlite() and not isinstance(kind, sa.String):
        read = kind.dialect_impl(dialect).result_processor(dialect, None)
    return read or (lambda stored: stored)


def _survives(stored: Any, change: Change) -> bool:
    try:
        change(stored)
    except (ValueError, TypeError):  # SQLite lets any column hold a value of any type
        return False
    return True


def _filled_rows(table: str, column: str) -> Iterator[checks.Row]:
    rows = tables.untyped(table)
    query = checks.select_rows(rows, [column]).where(rows.c[column].is_not(None))
    with op.get_bind().execute(query) as found:
        yield from found.mappings()


def _is_stored_alike(old: Type, new: Type) -> bool:
    """Return whether both databases can be trusted to carry over the values that fit."""
    both = {python_type(old), python_type(new)}
    return both == {str} or both <= {int, Decimal}


def _is_declared_alike(table: str, column: str, old: Type, new: Type) -> bool:
    """Return whether the database declares both types the same, so that nothing has to change."""
    dialect = op.get_bind().dialect
    if not tables.is_sqlite() and (_is_native_enum(new) or _enum_of(table, column)):
        return False
    return old.compile(dialect) == new.compile(dialect)


def _is_native_enum(kind: Type) -> bool:
    return isinstance(kind, sa.Enum) and kind.native_enum


def _fill_spare_column(table: str, column: str, new: Type, change: Change) -> None:
    """Add the spare column, and write each row's converted value to it."""
    kind = sa.Text() if isinstance(new, sa.String) else new
    op.add_column(table, sa.Column(SPARE_COLUMN, kind))
    key = tables.primary_key(table) or [column]
    rows = sa.table(table, sa.column(SPARE_COLUMN, kind), *map(sa.column, key))
    is_the_row = [rows.c[name] == sa.bindparam(f"key_{name}") for name in key]
    update = rows.update().where(*is_the_row)
    batch = []
    for row in _filled_rows(table, column):
        value = change(row[column])
        if value is not None:
            key_values = {f"key_{name}": row[name] for name in key}
            batch.append({SPARE_COLUMN: value, **key_values})
        if len(batch) == BATCH_SIZE:
            op.get_bind().execute(update, batch)
            batch = []
    if batch:
        op.get_bind().execute(update, batch)


def _change_on_sqlite(table: str, column: str, new: Type, is_rewritten: bool) -> None:
    """Copy the table with the new type declared, and then bring the converted values back."""

    def declare_new_type(inspector: object, copied: sa.Table, found: dict[str, Any]) -> None:
        if copied.name == table and found["name"] == column:
            found["type"] = sa.String(new.length) if isinstance(new, sa.Enum) else new
            if is_rewritten:
                found["default"] = None

    # With `alter_column(type_=...)`, Alembic would have SQLite cast the values as it copies them.
    reflection = {"listeners": [("column_reflect", declare_new_type)]}
    with tables.alter_table(table, recreate="always", reflect_kwargs=reflection):
        pass
    if is_rewritten:
        rows = tables.untyped(table)
        op.execute(rows.update().values({column: rows.c[SPARE_COLUMN]}))


def _change_on_postgresql(table: str, column: str, new: Type, is_rewritten: bool) -> None:
    source = tables.quoted(SPARE_COLUMN if is_rewritten else column)
    former_enum = _enum_of(table, column)
    if is_rewritten or former_enum or _is_native_enum(new):
        op.alter_column(table, column, server_default=None)
    if isinstance(new, sa.Enum) and new.native_enum:
        if former_enum and former_enum == new.name:
            # A label cannot be removed, and another column may need the type until its own step.
            former_enum = f"retired_{uuid4().hex}"
            op.execute(f"ALTER TYPE {tables.quoted(str(new.name))} RENAME TO {former_enum}")
        create_enum(new)
        source += f"::text::{tables.quoted(str(new.name))}"
    op.alter_column(table, column, type_=new, postgresql_using=source)
    if former_enum:
        _drop_if_unused(former_enum)


def _enum_of(table: str, column: str) -> str | None:
    """Return the name of the column's PostgreSQL enum type, or None if it has another type."""
    types = {each["name"]: each["type"] for each in tables.inspector().get_columns(table)}
    kind = types[column]
    return kind.name if isinstance(kind, sa.Enum) else None


def _drop_if_unused(enum: str) -> None:
    users = sa.text("SELECT count(*) FROM pg_attribute WHERE atttypid = to_regtype(:name)")
    if not op.get_bind().scalar(users, {"name": tables.quoted(enum)}):
        op.execute(f"DROP TYPE {tables.quoted(enum)}")
