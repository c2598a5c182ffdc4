"""Puts the database guards on an engine, and turns their refusals into errors that say what to do.

The databases do the filtering. The pattern `TABLE` only turns a missing scope into an error. A
statement that slips past it finds no rows.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from sqlalchemy import Engine, event
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import DontWrapMixin

from app.models.blocks import BlockVar
from app.models.tenant import IsolationError, active_scope, tenant_tables
from app.tenancy import (
    accounts,
    filters,
    overlooked,  # noqa: F401 (it listens to every session)
    postgresql,
    raw_sql,
    sqlite,
    temporary_tables,
)

TABLE = re.compile(r'\b(?:FROM|JOIN|INTO|UPDATE)\s+"?(\w+)|(?<![\w.])(\w+)"?\.', re.IGNORECASE)
TRUNCATE = re.compile(r"\s*TRUNCATE\b", re.IGNORECASE)
WRITE = re.compile(r"\s*(WITH\b.*\)\s*)?(INSERT|UPDATE|DELETE|REPLACE|MERGE)\b", re.I | re.DOTALL)

_is_read_only = BlockVar("is_read_only", default=False)


class ReadOnly(DontWrapMixin, Exception):
    """A caller who may only read has tried to change something."""


@contextmanager
def read_only() -> Iterator[None]:
    """Refuse every write in the block, even that of a page which writes on a GET."""
    block = _is_read_only.open(True)
    try:
        yield
    finally:
        _is_read_only.close(block)


def install(engine: Engine, *, is_shared: bool = True) -> None:
    """Put every guard on the app's engine. Call it before the first connection.

    A database that only one organization has needs no row-level security.
    """
    accounts.install()
    filters.install(engine)
    raw_sql.install(engine)
    temporary_tables.install(engine)
    event.listen(engine, "before_cursor_execute", _check_statement)
    if not event.contains(engine.dialect, "handle_error", _explain):  # engines may share one
        event.listen(engine.dialect, "handle_error", _explain)
    if not is_shared:
        return
    if engine.dialect.name == "sqlite":
        sqlite.guard(engine)
    else:
        postgresql.guard(engine)


def _check_statement(connection: object, cursor: object, statement: str, *_: object) -> None:
    if _is_read_only.get() and WRITE.match(statement):
        raise ReadOnly
    scope = active_scope.get()
    if scope is None and (table := tenant_table_in(statement)):
        raise IsolationError(
            f"'{table}' is a tenant table and no organization is in scope. Declare a job with "
            "`each_organization=True`. Put a public page in its organization's blueprint with "
            "`@any_visitor`, behind a secret link if it is for one person. Elsewhere, write "
            "`with organization_scope(organization.id):`. Only for what no customer sees, there is "
            '`across_organizations("why")`: it turns the isolation off, so whatever is shown or '
            "mailed from there can be any organization's."
        )
    if scope != "*" and TRUNCATE.match(statement):
        raise IsolationError("TRUNCATE ignores row-level security. Write delete(Model) instead.")


@lru_cache(maxsize=1024)
def tenant_table_in(statement: str) -> str | None:
    """Return the first tenant table that the SQL seems to name, if any."""
    for after_keyword, before_dot in TABLE.findall(statement):
        name: str = (after_keyword or before_dot).lower()
        if name in tenant_tables:
            return name
    return None


def _explain(context: ExceptionContext) -> None:
    """Replace a database's refusal with an error that says what to write instead."""
    if isinstance(context.original_exception, IsolationError):
        return
    message = str(context.original_exception)
    if "row-level security" in message:
        raise IsolationError(
            "This statement writes a row of an organization that is not in scope. "
            "Leave organization_id alone: the scope fills it in."
        )
    if "because it is a view" in message:
        raise IsolationError(
            "SQLite cannot filter this write. Write insert(Model), update(Model) or delete(Model), "
            "or start the SQL with INSERT INTO, UPDATE or DELETE FROM and the plain table name."
        )
