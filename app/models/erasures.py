"""Rows that have been deleted, and wait to be erased. No ORM query finds them any more.

One marker hides a row and all that its delete cascades to, so a delete takes the same time
however many rows go with it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from uuid import UUID
from weakref import WeakKeyDictionary

from sqlalchemy import (
    JSON,
    Boolean,
    ColumnElement,
    Executable,
    FromClause,
    String,
    Table,
    and_,
    bindparam,
    event,
    exists,
    inspect,
    true,
)
from sqlalchemy.orm import Mapped, ORMExecuteState, Session, mapped_column, with_loader_criteria

from app.models import references
from app.models.tenant import TenantModel

# The gate and the file store read these past the ORM, so their rows are always erased at once.
# A feature adds any table of its own that decides who gets in.
NEVER_HIDDEN = {"memberships", "stored_files"}

# The rows between a row and one of its ancestors, each with the condition that finds it.
Joins = dict[FromClause, ColumnElement[bool]]

_is_hiding = ContextVar("is_hiding", default=True)
_IS_HIDING = bindparam("is_hiding", callable_=_is_hiding.get, type_=Boolean())


class PendingErasure(TenantModel):
    """The marker of a deleted row. It has the same id as that row."""

    __tablename__ = "pending_erasures"
    __restricted__ = True

    table_name: Mapped[str] = mapped_column(String(100))
    # The row that somebody deleted. In a tree that cascades, those below it are marked too.
    root_id: Mapped[UUID]
    deleted_by: Mapped[dict[str, Any]] = mapped_column(JSON)


def can_be_hidden(table: Table) -> bool:
    """Say whether its rows get markers. A row that nothing can refer to is erased at once."""
    return table.name not in NEVER_HIDDEN and bool(references.to(table))


@contextmanager
def including_deleted() -> Iterator[None]:
    """Let ORM queries find the rows that wait to be erased."""
    token = _is_hiding.set(False)
    try:
        yield
    finally:
        _is_hiding.reset(token)


def _is_visible(model: Any) -> ColumnElement[bool]:
    """Return the condition that neither the row nor any row that cascades to it is marked."""
    model_or_alias = inspect(model, raiseerr=False)
    if model_or_alias is None:  # SQLAlchemy tries the rule on TenantModel itself first
        return true()
    mapper = model_or_alias.mapper
    table = mapper.local_table
    marks = [_is_marked(model.organization_id, model.id, {})] if can_be_hidden(table) else []
    for reference in _to_parents(table):
        parent_id = getattr(model, mapper.get_property_by_column(reference.column).key)
        marks += _marks_above(model.organization_id, parent_id, reference.target, {table}, {})
    return and_(true(), *(~mark for mark in marks))


def _marks_above(
    organization_id: Any, parent_id: Any, parents: Table, seen: set[Table], joins: Joins
) -> Iterator[ColumnElement[bool]]:
    """Yield the condition that the parent is marked, and the same for each of its ancestors."""
    if parents in seen:
        return
    yield _is_marked(organization_id, parent_id, joins)
    for reference in _to_parents(parents):
        parent = parents.alias()
        is_parent = and_(parent.c.organization_id == organization_id, parent.c.id == parent_id)
        yield from _marks_above(
            parent.c.organization_id,
            parent.c[reference.column.name],
            reference.target,
            {*seen, parents},
            joins | {parent: is_parent},
        )


def _to_parents(table: Table) -> list[references.Reference]:
    """Return the references by which another table's marker can hide this table's rows."""
    return [each for each in references.of(table) if each.cascades and can_be_hidden(each.target)]


def _is_marked(organization_id: Any, row_id: Any, joins: Joins) -> ColumnElement[bool]:
    """Join the ancestors in one subquery. SQLite can parse only a few within each other."""
    marker = PendingErasure.__table__.alias()
    is_its_marker = and_(marker.c.organization_id == organization_id, marker.c.id == row_id)
    is_found = exists().where(_IS_HIDING, *joins.values(), is_its_marker)
    return is_found.correlate_except(marker, *joins)


_WITHOUT_DELETED = with_loader_criteria(
    TenantModel, lambda model: _is_visible(model), include_aliases=True
)
# A statement that is built once and run often is filtered only once.
_FILTERED: WeakKeyDictionary[Executable, Executable] = WeakKeyDictionary()


@event.listens_for(Session, "do_orm_execute")
def _leave_out_deleted(execution: ORMExecuteState) -> None:
    statement = execution.statement
    if execution.is_select:
        if statement not in _FILTERED:
            _FILTERED[statement] = statement.options(_WITHOUT_DELETED)
        execution.statement = _FILTERED[statement]
