"""Renames a table or a column, together with everything that is named after it.

Both databases carry the rows, indexes, references and policies along by themselves. The names of
indexes and constraints stay behind, and later migrations look for them under the new ones.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql
from sqlalchemy.schema import conv

from migrations.steps import history, tables

# The kit's columns that hold a name from the schema: `tickets` or `tickets.number`.
STORED_NAMES = {
    "cut_ties": "place",
    "displaced_values": "place",
    "pending_erasures": "table_name",
    "sequence_counters": "name",
}


def rename_table(old: str, new: str) -> None:
    """Rename a table, its indexes and constraints, and its name in history and `STORED_NAMES`."""
    names = _names_after(old, new, {})
    op.rename_table(old, new)
    _rename_parts(new, names)
    history.rename_table(old, new)
    _rename_stored(old, new)
    for stored in (*_tables_of_rows("row_table"), *_tables_of_rows("target_table")):
        op.execute(sa.update(stored.table).where(stored == old).values({stored.name: new}))
    for column in tables.column_names(new):
        _rename_stored(f"{old}.{column}", f"{new}.{column}")


def rename_column(table: str, old: str, new: str) -> None:
    """Rename a column, its indexes and constraints, and its name in history and `STORED_NAMES`."""
    names = _names_after(table, table, {old: new})
    op.alter_column(table, old, new_column_name=new)
    _rename_parts(table, names)
    history.rename_in_history(table, old, new)
    _rename_stored(f"{table}.{old}", f"{table}.{new}")


def forget(name: str) -> None:
    """Delete what `STORED_NAMES` keeps for a `table` or `table.column` that has been dropped."""
    for stored in _stored_names():
        is_its = (stored == name) | stored.startswith(f"{name}.", autoescape=True)
        op.execute(sa.delete(stored.table).where(is_its))
    for stored in _tables_of_rows("row_table"):  # the audit log keeps its events
        op.execute(sa.delete(stored.table).where(stored == name))


def _rename_stored(old: str, new: str) -> None:
    for stored in _stored_names():
        # A migration written by hand may have dropped an earlier bearer of the new name.
        op.execute(sa.delete(stored.table).where(stored == new))
        op.execute(sa.update(stored.table).where(stored == old).values({stored.name: new}))


def _stored_names() -> Iterator[Any]:
    """Yield each column of `STORED_NAMES` that the database has at this point in its history."""
    for table, column in STORED_NAMES.items():
        if tables.inspector().has_table(table):
            yield sa.table(table, sa.column(column, sa.String())).c[column]


def _tables_of_rows(column: str) -> Iterator[Any]:
    """Yield each column of this name that says in which table the row beside it is."""
    for (_schema, table), columns in tables.inspector().get_multi_columns().items():
        if {column, column.replace("_table", "_id")} <= {each["name"] for each in columns}:
            yield sa.table(table, sa.column(column, sa.String())).c[column]


def _names_after(table: str, new_table: str, new_columns: dict[str, str]) -> dict[str, str]:
    """Map the name of each index and constraint that follows NAMING_CONVENTION to its new one."""
    names = {}
    for prefix, name, endings in _parts(table):
        new_endings = endings
        if prefix != "ck":  # a check's name ends in words of its own, and not in its columns
            new_endings = [new_columns.get(column, column) for column in endings]
        before = "_".join([prefix, table, *endings])
        after = "_".join([prefix, new_table, *new_endings])
        if before != after and name in (before, _shortened(before)):
            names[name] = after if tables.is_sqlite() else _shortened(after)
    return names


def _parts(table: str) -> Iterator[tuple[str, str, Sequence[str]]]:
    """Yield each index and constraint as its prefix ("ix"), its name, and the words that end it."""
    inspector = tables.inspector()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Skipped unsupported reflection of expression-based")
        indexes = inspector.get_indexes(table)
        uniques = inspector.get_unique_constraints(table)
    yield "pk", str(inspector.get_pk_constraint(table)["name"]), []
    for index in indexes:
        yield "ix", str(index["name"]), [each for each in index["column_names"] if each]
    for unique in uniques:
        yield "uq", str(unique["name"]), unique["column_names"]
    for key in inspector.get_foreign_keys(table):
        yield "fk", str(key["name"]), key["constrained_columns"]
    for check in inspector.get_check_constraints(table):
        name = str(check["name"])
        yield "ck", name, [name.removeprefix(f"ck_{table}_")]


def _shortened(name: str) -> str:
    """Return the name as SQLAlchemy cuts it, with a hash, if it is too long for PostgreSQL."""
    preparer = postgresql.dialect().identifier_preparer  # type: ignore[no-untyped-call]
    return str(preparer.format_constraint(sa.UniqueConstraint(name=conv(name)))).strip('"')


def _rename_parts(table: str, names: dict[str, str]) -> None:
    """Give the table's indexes and constraints their new names."""
    if not names:
        return
    if tables.is_sqlite():
        _copy_with_names(table, names)
        return
    keys = {name for prefix, name, _ in _parts(table) if prefix in ("fk", "ck")}
    for old, new in names.items():
        renaming = f"{tables.quoted(old)} TO {tables.quoted(new)}"
        if old in keys:
            op.execute(f"ALTER TABLE {tables.quoted(table)} RENAME CONSTRAINT {renaming}")
        else:  # a unique constraint or primary key follows its index
            op.execute(f"ALTER INDEX {tables.quoted(old)} RENAME TO {tables.quoted(new)}")


def _copy_with_names(table: str, names: dict[str, str]) -> None:
    """Build the table again from its own statements, since SQLite cannot rename a constraint."""
    connection = op.get_bind()
    query = sa.text("""
        SELECT sql FROM sqlite_master WHERE tbl_name = :table AND sql IS NOT NULL
        ORDER BY type != 'table'
    """)
    statements = connection.scalars(query, {"table": table}).all()
    create_table, *create_others = (_with_names(each, names) for each in statements)
    stored = sa.text("SELECT name FROM pragma_table_info(:table)")  # without generated columns
    columns = list(connection.scalars(stored, {"table": table}))

    former = sa.table("renamed_by_migration", *map(sa.column, columns))
    with tables.ignoring_views():
        op.rename_table(table, former.name)
    connection.exec_driver_sql(create_table)
    op.execute(tables.untyped(table).insert().from_select(columns, sa.select(former)))
    op.drop_table(former.name)
    for statement in create_others:
        connection.exec_driver_sql(statement)


def _with_names(statement: str, names: dict[str, str]) -> str:
    """Return a CREATE statement with the new names in place of the old."""
    for old, new in names.items():
        for keyword in ("CONSTRAINT", "INDEX"):
            statement = statement.replace(
                f"{keyword} {tables.quoted(old)} ", f"{keyword} {tables.quoted(new)} "
            )
    return statement
