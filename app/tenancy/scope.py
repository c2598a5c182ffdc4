"""The scope: whose rows the code may touch right now.

Inside `organization_scope`, every statement sees one organization. With no scope, touching a
tenant table raises. `across_organizations` is the only way to see several: search for it to review
every place that does.
"""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar
from uuid import UUID
from weakref import WeakKeyDictionary

from sqlalchemy import Executable, Uuid, bindparam, event, inspect
from sqlalchemy.orm import Mapper, ORMExecuteState, Session, with_loader_criteria
from sqlalchemy.orm.attributes import instance_state
from werkzeug.exceptions import NotFound

from app.models import Organization, TenantModel, db
from app.models.tenant import IsolationError, Scope, active_scope, current_organization_id
from app.tenancy import postgresql

log = logging.getLogger(__name__)

Row = TypeVar("Row", bound=TenantModel)


def organization_scope(organization_id: UUID) -> AbstractContextManager[None]:
    """Work inside one organization. The gate does this for its routes; commands do it by hand."""
    if not isinstance(organization_id, UUID):
        raise IsolationError(f"organization_scope takes a UUID, not {organization_id!r}.")
    return _scope(organization_id)


def across_organizations(reason: str) -> AbstractContextManager[None]:
    """Lift the isolation for one block. Say why, for whoever reviews the code."""
    if not reason.strip():
        raise IsolationError("across_organizations needs a reason.")
    log.debug("Crossing organizations: %s", reason)
    return _scope("*")


def organization_in_scope() -> Organization:
    """Like `current_organization`, for code that may run outside a request."""
    return db.session.get_one(Organization, current_organization_id())


def find_or_404(model: type[Row], row_id: UUID) -> Row:
    """The organization's row with this id. Another organization's row is simply not found."""
    row = db.session.get(model, row_id)
    if row is None:
        raise NotFound
    return row


@contextmanager
def _scope(scope: Scope) -> Iterator[None]:
    session = db.session()
    outer = active_scope.get()
    session.flush()  # pending rows are written under the scope that made them
    outer_rows = [row for row in session if isinstance(row, TenantModel)]
    _switch(session, scope)
    try:
        yield
        session.flush()
    finally:
        _switch(session, outer)
        for row in outer_rows:
            state = inspect(row)
            if state.key and not state.was_deleted and state.key not in session.identity_map:
                session.add(row)


def _switch(session: Session, scope: Scope) -> None:
    """Change the scope, and take out of the session what may no longer be seen.

    `session.get()` and loaded relationships answer from memory, where no filter can help.
    """
    if scope == active_scope.get():
        return
    active_scope.set(scope)
    hidden = [row for row in session if isinstance(row, TenantModel) and not _visible(row, scope)]
    for row in hidden:
        if row in session:  # expunging can cascade
            session.expunge(row)
    for kept in session.identity_map.values():
        _forget_scope(session, kept)
    postgresql.follow_scope(session)


def _visible(row: TenantModel, scope: Scope) -> bool:
    # An expired row would need a query to tell its organization, so it counts as hidden.
    return scope == "*" or (scope is not None and vars(row).get("organization_id") == scope)


def _forget_scope(session: Session, row: Any) -> None:
    """Drop what a row that stays in the session remembers of the scope that it was loaded in."""
    state = instance_state(row)
    if state.load_options:
        state.load_options = tuple(option for option in state.load_options if option is not _FILTER)
    if names := _ways_into_tenant_tables(state.mapper, len(state.mapper.relationships)):
        session.expire(row, names)


@cache
def _ways_into_tenant_tables(mapper: Mapper[Any], relationships: int) -> list[str]:
    """The count is for the cache's sake: a backref can add one later."""
    if issubclass(mapper.class_, TenantModel):
        return []
    return [way.key for way in mapper.relationships if issubclass(way.mapper.class_, TenantModel)]


# One option serves every organization: it asks for the scope when its statement runs.
_IN_SCOPE = bindparam("in_scope", callable_=current_organization_id, type_=Uuid())
_FILTER = with_loader_criteria(
    TenantModel, lambda model: model.organization_id == _IN_SCOPE, include_aliases=True
)
# For a statement that is built once and run often, SQLAlchemy can then reuse its work too.
_FILTERED: WeakKeyDictionary[Executable, Executable] = WeakKeyDictionary()


@event.listens_for(Session, "do_orm_execute")
def _filter_statement(execution: ORMExecuteState) -> None:
    scope = active_scope.get()
    filterable = execution.is_select or execution.is_update or execution.is_delete
    if isinstance(scope, UUID) and filterable:
        statement = execution.statement
        if (filtered := _FILTERED.get(statement)) is None:
            filtered = _FILTERED[statement] = statement.options(_FILTER)
        execution.statement = filtered


@event.listens_for(Session, "before_flush")
def _refuse_foreign_rows(session: Session, *_: object) -> None:
    scope = active_scope.get()
    for row in (*session.new, *session.dirty, *session.deleted):
        if isinstance(row, TenantModel) and isinstance(scope, UUID):
            owners = inspect(row).attrs.organization_id.history.sum()
            if any(owner not in (scope, None) for owner in owners):
                raise IsolationError(
                    f"This {type(row).__name__} belongs to an organization that is not in scope. "
                    "Leave organization_id alone: the scope fills it in."
                )
