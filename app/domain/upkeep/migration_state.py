"""Compares the migrations that the database has had with those in migrations/versions.

It reads the files itself, so that a serving process does not have to load Alembic, which is large.
"""

import ast
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection, inspect, text

from app.models import Base

MIGRATIONS = Path(__file__).parents[3] / "migrations"


def is_behind(connection: Connection) -> bool:
    """Say whether the database lacks one of our migrations.

    A database that is ahead never counts as behind: during a deploy, the nodes that still have
    the older code must go on serving.
    """
    if not inspect(connection).has_table("alembic_version"):
        return True
    return are_behind(_current_revisions(connection))


def are_behind(revisions: set[str]) -> bool:
    """Say the same of a database whose table alembic_version has these."""
    return revisions <= _history().revisions and not _history().heads <= revisions


def is_ahead(connection: Connection) -> bool:
    """Say whether the database has had a migration that this code does not know."""
    return not _current_revisions(connection) <= _history().revisions


def heads() -> set[str]:
    """Return the latest revisions that this code has."""
    return _history().heads


def without_a_model(connection: Connection) -> Iterator[str]:
    """Yield each stored table, and each "table.column", that no model has."""
    for (_schema, name), columns in sorted(inspect(connection).get_multi_columns().items()):
        table = Base.metadata.tables.get(name)
        if table is not None:
            unknown = {column["name"] for column in columns} - {each.name for each in table.c}
            yield from (f"{name}.{column}" for column in sorted(unknown))
        elif name != "alembic_version":
            yield name


class _History(NamedTuple):
    revisions: set[str]
    heads: set[str]  # the revisions that no other one follows


def _current_revisions(connection: Connection) -> set[str]:
    return set(connection.scalars(text("SELECT version_num FROM alembic_version")))


@cache
def _history() -> _History:
    revisions = set()
    followed = set()
    for path in (MIGRATIONS / "versions").glob("*.py"):
        module = ast.parse(path.read_bytes())
        revisions |= _revisions_assigned_to("revision", module)
        followed |= _revisions_assigned_to("down_revision", module)
    return _History(revisions, heads=revisions - followed)


def _revisions_assigned_to(name: str, module: ast.Module) -> set[str]:
    """Read a line such as `down_revision = "0007"`. A merge has several, and the first has None."""
    for statement in module.body:
        match statement:
            case (
                ast.Assign(targets=[ast.Name(id=assigned), *_], value=value)
                | ast.AnnAssign(target=ast.Name(id=assigned), value=ast.expr() as value)
            ) if assigned == name:
                found = ast.literal_eval(value)
                return {found} if isinstance(found, str) else set(found or ())
    return set()
