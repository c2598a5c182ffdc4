"""Keeps what the session remembers to the scope.

`session.get()` and loaded relationships answer from memory, where no filter can help.
"""

from functools import cache
from typing import Any

from sqlalchemy import ClauseElement, ColumnClause, TableClause
from sqlalchemy.orm import Mapper, Session
from sqlalchemy.orm.attributes import instance_state
from sqlalchemy.sql.visitors import iterate

from app.models import TenantModel
from app.models.tenant import Scope, tenant_tables
from app.tenancy.filters import TENANT_FILTER


def forget(session: Session, old: Scope, new: Scope) -> None:
    """Take out the rows that may no longer be seen, and what the others know of the old scope."""
    hidden = [row for row in session if isinstance(row, TenantModel) and not _visible(row, new)]
    for foreign in hidden:
        if foreign in session:  # expunging can cascade
            session.expunge(foreign)
    for row in session.identity_map.values():
        state = instance_state(row)
        if state.load_options:
            state.load_options = tuple(o for o in state.load_options if o is not TENANT_FILTER)
        # What one of the organization's own rows has loaded is wrong only after a crossing.
        if (old == "*" or not isinstance(row, TenantModel)) and (
            names := _read_from_tenant_tables(state.mapper, len(state.mapper.attrs))
        ):
            session.expire(row, names)


def _visible(row: TenantModel, scope: Scope) -> bool:
    # An expired row would need a query to tell its organization, so it counts as hidden.
    return scope == "*" or (scope is not None and vars(row).get("organization_id") == scope)


@cache
def _read_from_tenant_tables(mapper: Mapper[Any], attributes: int) -> list[str]:
    """The count is for the cache's sake: a backref can add an attribute later."""
    names = [
        way.key
        for way in mapper.relationships
        if _reads_tenant_table(way.target, way.secondary) and not _stays_inside(way)
    ]
    is_shared = not issubclass(mapper.class_, TenantModel)  # a query_expression() may hold anything
    return names + [
        each.key
        for each in mapper.column_attrs
        if not isinstance(each.columns[0], ColumnClause)
        and (is_shared or _reads_tenant_table(*each.columns))
    ]


def _stays_inside(way: Any) -> bool:
    """A `tenant_reference` leads to the same rows in every scope that shows its start."""
    keys = (key for column in way.local_columns | way.remote_side for key in column.foreign_keys)
    is_reference = any(key.constraint.info.get("column") for key in keys)
    return is_reference and issubclass(way.parent.class_, TenantModel)


def _reads_tenant_table(*clauses: ClauseElement | None) -> bool:
    parts = (part for clause in clauses for part in iterate(clause))
    tables = (getattr(part, "table", part) for part in parts)
    return any(isinstance(table, TableClause) and table.name in tenant_tables for table in tables)
