"""Makes the session forget what it knows of another scope.

`session.get()` and loaded relationships answer from memory, where no filter can help.
"""

from functools import cache
from typing import Any

from sqlalchemy import ClauseElement, ColumnClause, TableClause
from sqlalchemy.orm import InstanceState, Mapper, RelationshipProperty, Session
from sqlalchemy.orm.attributes import instance_state
from sqlalchemy.sql.visitors import iterate

from app.models import TenantModel
from app.models.criteria import Criteria
from app.models.readers import Reader
from app.models.references import table_of
from app.models.tenant import Scope, tenant_tables
from app.tenancy.filters import TENANT_FILTER


def forget(session: Session, old: Scope, new: Scope) -> None:
    """Expunge the rows that the new scope may not see, and expire what the rest have loaded."""
    for row in list(session):
        is_hidden = isinstance(row, TenantModel) and not _is_visible(row, new)
        if is_hidden and row in session:  # expunging an earlier row may have cascaded to it
            session.expunge(row)
    for row in session.identity_map.values():
        drop_options(instance_state(row), TENANT_FILTER)
        # What one of the organization's own rows has loaded is wrong only after a crossing.
        if old == "*" or not isinstance(row, TenantModel):
            expire_related(session, row, even_references=False)


def drop_options(state: InstanceState[Any], criteria: Criteria) -> None:
    """A row keeps its query's options for lazy loads, and these no longer hold."""
    if state.load_options:
        state.load_options = tuple(o for o in state.load_options if o not in criteria.options)


def expire_related(session: Session, row: object, *, even_references: bool) -> None:
    """Expire what the row has read from tenant tables. A `tenant_reference` may be left."""
    mapper = instance_state(row).mapper
    if names := _attributes_from_tenant_tables(mapper, len(mapper.attrs), even_references):
        session.expire(row, names)


def forget_hidden(session: Session, reader: Reader, kept: set[Any]) -> None:
    """After a block that has seen more than the reader, expunge what may be hidden from them."""
    for row in list(session):
        may_be_hidden = isinstance(row, TenantModel) and table_of(type(row)) in reader.tables
        if may_be_hidden and row not in kept and row in session:
            session.expunge(row)
    for row in session.identity_map.values():
        expire_related(session, row, even_references=True)


def put_back(session: Session, rows: list[TenantModel]) -> None:
    """Add the rows again that were taken out of the session for a block."""
    for row in rows:
        state = instance_state(row)
        if state.key and not state.was_deleted and state.key not in session.identity_map:
            session.add(row)


def _is_visible(row: TenantModel, scope: Scope) -> bool:
    if scope == "*":
        return True
    # An expired row would need a query to tell its organization, so it counts as hidden.
    return scope is not None and vars(row).get("organization_id") == scope


@cache
def _attributes_from_tenant_tables(
    mapper: Mapper[Any], attribute_count: int, even_references: bool
) -> list[str]:
    """Return the model's attributes whose values depend on the scope.

    The count is only part of the cache's key, because a backref can add an attribute later.
    """
    names = []
    for relationship in mapper.relationships:
        reads = _reads_tenant_table(relationship.target, relationship.secondary)
        if reads and (even_references or not _is_tenant_reference(relationship)):
            names.append(relationship.key)
    is_global = not issubclass(mapper.class_, TenantModel)
    for attribute in mapper.column_attrs:
        is_computed = not isinstance(attribute.columns[0], ColumnClause)
        # On a global model, a query_expression() may hold anything.
        if is_computed and (is_global or _reads_tenant_table(*attribute.columns)):
            names.append(attribute.key)
    return names


def _is_tenant_reference(relationship: RelationshipProperty[Any]) -> bool:
    """A `tenant_reference` leads to the same rows in every scope that shows its start."""
    if not issubclass(relationship.parent.class_, TenantModel):
        return False
    for column in relationship.local_columns | relationship.remote_side:
        for key in column.foreign_keys:
            if key.constraint is not None and key.constraint.info.get("column"):
                return True
    return False


def _reads_tenant_table(*clauses: ClauseElement | None) -> bool:
    for clause in clauses:
        for part in iterate(clause):
            table = getattr(part, "table", part)
            if isinstance(table, TableClause) and table.name in tenant_tables:
                return True
    return False
