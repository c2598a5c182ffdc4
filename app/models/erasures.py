"""Rows that have been deleted, and are in the trash or wait to be erased. No ORM query finds them.

One marker hides a row and all that its delete cascades to, so a delete takes the same time
however many rows go with it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime
from typing import Any
from uuid import UUID
from weakref import WeakKeyDictionary

from sqlalchemy import (
    JSON,
    Boolean,
    ColumnElement,
    Executable,
    FromClause,
    Index,
    String,
    Table,
    and_,
    bindparam,
    event,
    exists,
    false,
    inspect,
    or_,
    true,
)
from sqlalchemy.orm import (
    Mapped,
    Mapper,
    ORMExecuteState,
    RelationshipProperty,
    Session,
    mapped_column,
)

from app.models import references
from app.models.base import now
from app.models.criteria import Criteria
from app.models.tenant import TenantModel

# The gate and the file store read these past the ORM, so their rows are always erased at once.
# A feature adds any table of its own that decides who gets in.
NEVER_HIDDEN = {"invitations", "memberships", "stored_files"}
DAYS_IN_TRASH = 30
HAS_TRASH = "has_trash"  # the key in the `info` of a resource's table

# The rows between a row and one of its ancestors, each with the condition that finds it.
Joins = dict[FromClause, ColumnElement[bool]]
# Takes the columns of a marker, and returns the condition that this marker counts.
MarkerRule = Callable[[Any], ColumnElement[bool]]

_is_hiding = ContextVar("is_hiding", default=True)
_IS_HIDING = bindparam("is_hiding", callable_=_is_hiding.get, type_=Boolean())


class PendingErasure(TenantModel):
    """The marker of a deleted row. It has the same id as that row."""

    __tablename__ = "pending_erasures"
    __table_args__ = (
        Index(None, "organization_id", "root_id"),
        Index(None, "organization_id", "kept_until"),
        Index(None, "organization_id", "table_name", "kept_until", "id"),
    )
    __restricted__ = True

    table_name: Mapped[str] = mapped_column(String(100))
    # The row that somebody deleted. In a tree that cascades, those below it are marked too.
    root_id: Mapped[UUID]
    deleted_by: Mapped[dict[str, Any]] = mapped_column(JSON)

    # The other columns are for the trash. Without this time, the row is erased as soon as can be.
    kept_until: Mapped[datetime | None]
    name: Mapped[str | None] = mapped_column(String(255))  # only the root has one
    # Whether a task has yet to clear references to the row, or to record what has gone with it.
    is_untying: Mapped[bool] = mapped_column(default=False, server_default=false())
    erased_by: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))


def has_trash(table: Table) -> bool:
    return bool(table.info.get(HAS_TRASH))


def can_be_in_trash(table: Table, seen: frozenset[Table] = frozenset()) -> bool:
    """Say whether its rows can go to the trash, by themselves or along with another row."""
    parents = [each.target for each in references.of(table) if each.cascades]
    unseen = [parent for parent in parents if parent not in seen]
    return has_trash(table) or any(can_be_in_trash(each, seen | {table}) for each in unseen)


def can_be_hidden(table: Table) -> bool:
    """Say whether its rows get markers. Without a trash, only those that others can refer to do."""
    return has_trash(table) or (table.name not in NEVER_HIDDEN and bool(references.to(table)))


def is_restorable(marker: Any) -> ColumnElement[bool]:
    """Return the condition that a marker is that of a row which somebody can still restore."""
    return and_(marker.name.is_not(None), marker.kept_until > now())


def is_no_placeholder(marker: Any) -> ColumnElement[bool]:
    """Return the condition that a marker hides a customer's row, and not a mere stand-in."""
    return or_(marker.name.is_not(None), marker.kept_until.is_(None))


@contextmanager
def including_deleted() -> Iterator[None]:
    """Let ORM statements find the rows that are in the trash, or wait to be erased."""
    token = _is_hiding.set(False)
    try:
        yield
    finally:
        _is_hiding.reset(token)


def is_unmarked(model: Any, counts: MarkerRule = lambda marker: true()) -> ColumnElement[bool]:
    """Return the condition that no marker which `counts` is on the row, or on one above it."""
    model_or_alias = inspect(model, raiseerr=False)
    if model_or_alias is None:  # SQLAlchemy tries the rule on TenantModel itself first
        return true()
    mapper = model_or_alias.mapper
    table = mapper.local_table
    places = [(model.organization_id, model.id, Joins())] if can_be_hidden(table) else []
    for reference in _to_parents(table):
        parent_id = getattr(model, mapper.get_property_by_column(reference.column).key)
        places += _ancestors(model.organization_id, parent_id, reference.target, {table}, {})
    return and_(true(), *(~_is_marked(*place, counts) for place in places))


def _ancestors(
    organization_id: Any, parent_id: Any, parents: Table, seen: set[Table], joins: Joins
) -> Iterator[tuple[Any, Any, Joins]]:
    """Yield the parent's key with the joins that lead to it, and the same for each row above."""
    if parents in seen:
        return
    yield organization_id, parent_id, joins
    for reference in _to_parents(parents):
        parent = parents.alias()
        is_parent = and_(parent.c.organization_id == organization_id, parent.c.id == parent_id)
        yield from _ancestors(
            parent.c.organization_id,
            parent.c[reference.column.name],
            reference.target,
            {*seen, parents},
            joins | {parent: is_parent},
        )


def _to_parents(table: Table) -> list[references.Reference]:
    """Return the references by which another table's marker can hide this table's rows."""
    return [each for each in references.of(table) if each.cascades and can_be_hidden(each.target)]


def _is_marked(
    organization_id: Any, row_id: Any, joins: Joins, counts: MarkerRule
) -> ColumnElement[bool]:
    """Join the ancestors in one subquery. SQLite can parse only a few within each other."""
    marker = PendingErasure.__table__.alias()
    is_its_marker = and_(marker.c.organization_id == organization_id, marker.c.id == row_id)
    is_found = exists().where(counts(marker.c), *joins.values(), is_its_marker)
    return is_found.correlate_except(marker, *joins)


def _is_visible(model: Any) -> ColumnElement[bool]:
    return is_unmarked(model, lambda marker: _IS_HIDING)


_WITHOUT_DELETED = Criteria(lambda model: _is_visible(model))
# A statement that is built once and run often is filtered only once.
_FILTERED: WeakKeyDictionary[Executable, Executable] = WeakKeyDictionary()


@event.listens_for(Session, "do_orm_execute")
def _leave_out_deleted(execution: ORMExecuteState) -> None:
    statement = execution.statement
    if _WITHOUT_DELETED.is_missing_from(execution):
        if statement not in _FILTERED:
            _FILTERED[statement] = statement.options(*_WITHOUT_DELETED.options)
        execution.statement = _FILTERED[statement]


class _ToItsOwnModel(RelationshipProperty.Comparator[Any]):
    """Adds the condition to `any` and `has`. SQLAlchemy would put it on the wrong side of them."""

    def any(self, criterion: Any = None, **values: Any) -> ColumnElement[bool]:
        return super().any(self._and_visible(criterion), **values)

    def has(self, criterion: Any = None, **values: Any) -> ColumnElement[bool]:
        return super().has(self._and_visible(criterion), **values)

    def _and_visible(self, criterion: Any) -> ColumnElement[bool]:
        is_visible = _is_visible(self.mapper.class_)
        return is_visible if criterion is None else and_(criterion, is_visible)


@event.listens_for(TenantModel, "mapper_configured", propagate=True)
def _cover_relationships_to_itself(mapper: Mapper[Any], model: type) -> None:
    for relationship in mapper.relationships:
        if relationship.mapper.common_parent(mapper):
            getattr(model, relationship.key).comparator = _ToItsOwnModel(relationship, mapper)
