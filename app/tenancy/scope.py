"""The scope: whose rows the code may touch right now.

Inside `organization_scope`, every statement sees one organization. With no scope, touching a
tenant table raises. `across_organizations` is the only way to see several: search for it to review
every place that does.
"""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TypeVar
from uuid import UUID

from flask import has_request_context
from sqlalchemy import inspect
from sqlalchemy.orm import Session
from werkzeug.exceptions import NotFound

from app.models import Organization, TenantModel, db
from app.models.tenant import IsolationError, Scope, active_scope, current_organization_id
from app.tenancy import memory, postgresql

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
    session, outer = db.session(), active_scope.get()
    session.flush()  # pending rows are written under the scope that made them
    outer_rows = [row for row in session if isinstance(row, TenantModel)]
    # A generator that yields in a crossing lends it only to a command or a test.
    lends = scope != "*" or (outer is None and not has_request_context())
    block = active_scope.open(scope, lends=lends)
    try:
        _follow(session, outer)
        yield
        if active_scope.is_open(block):
            session.flush()
    finally:
        if active_scope.is_open(block):  # if not, it is ending late, and the session is not ours
            before = active_scope.get()
            active_scope.close(block)
            _follow(session, "*" if scope == "*" else before)
            if active_scope.get() == outer:
                _take_back(session, outer_rows)


def _follow(session: Session, old: Scope) -> None:
    if (new := active_scope.get()) != old:
        memory.forget(session, old, new)
        postgresql.follow_scope(session)


def _take_back(session: Session, rows: list[TenantModel]) -> None:
    for row in rows:
        state = inspect(row)
        if state.key and not state.was_deleted and state.key not in session.identity_map:
            session.add(row)
