"""Whether the database has every migration. It reads their files, since Alembic is large."""

import ast
from functools import cache
from pathlib import Path

from sqlalchemy import Connection, inspect, text

MIGRATIONS = Path(__file__).parents[3] / "migrations"


def is_behind(connection: Connection) -> bool:
    """One that is ahead is not: during a deploy, the older nodes have to go on serving."""
    if not inspect(connection).has_table("alembic_version"):
        return True
    current, (revisions, parents) = _current(connection), _history()
    return current <= revisions and not revisions - parents <= current


def is_ahead(connection: Connection) -> bool:
    """Whether it has a migration that this code does not know."""
    return not _current(connection) <= _history()[0]


def _current(connection: Connection) -> set[str]:
    return set(connection.scalars(text("SELECT version_num FROM alembic_version")))


@cache
def _history() -> tuple[set[str], set[str]]:
    """Every revision, and those that another one follows."""
    found: dict[str, set[str]] = {"revision": set(), "down_revision": set()}
    for path in (MIGRATIONS / "versions").glob("*.py"):
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                name = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
                if name in found and (value := ast.literal_eval(node.value)):
                    found[name] |= {value} if isinstance(value, str) else set(value)
    return found["revision"], found["down_revision"]
