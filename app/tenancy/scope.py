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
from sqlalchemy.orm import Session
from werkzeug.exceptions import NotFound

from app.models import Organization, TenantModel, databases, db, readers
from app.models.tenant import IsolationError, Scope, active_scope, current_organization_id
from app.tenancy import memory, postgresql

log = logging.getLogger(__name__)

Row = TypeVar("Row", bound=TenantModel)


def organization_scope(organization_id: UUID) -> AbstractContextManager[None]:
    """Work inside one organization. The gate does this for its routes; commands do it by hand.

    If the organization has a database of its own, the block works in that one.
    """
    if not isinstance(organization_id, UUID):
        raise IsolationError(f"organization_scope takes a UUID, not {organization_id!r}.")
    return _scope_in_its_database(organization_id)


def across_organizations(reason: str) -> AbstractContextManager[None]:
    """Lift the isolation for one block. Say why, for whoever reviews the code."""
    if not reason.strip():
        raise IsolationError("across_organizations needs a reason.")
    log.debug("Crossing organizations: %s", reason)
    return _scope("*")


def organization_in_scope() -> Organization:
    """Return the organization in scope. Unlike `current_organization`, it needs no request."""
    return db.session.get_one(Organization, current_organization_id())


def find_or_404(model: type[Row], row_id: UUID) -> Row:
    """Return the organization's row with this id. Another organization's row is not found."""
    row = db.session.get(model, row_id)
    if row is None:
        raise NotFound
    return row


@contextmanager
def _scope_in_its_database(organization_id: UUID) -> Iterator[None]:
    with databases.using(databases.of_organization(organization_id)), _scope(organization_id):
        yield


@contextmanager
def _scope(scope: Scope) -> Iterator[None]:
    session = db.session()
    outer = active_scope.get()
    session.flush()  # pending rows are written under the scope that made them
    outer_rows = [row for row in session if isinstance(row, TenantModel)]
    outer_reader = readers.current_reader()
    # If a generator yields in a crossing, its caller crosses too only in a command or a test.
    is_unscoped_script = outer is None and not has_request_context()
    block = active_scope.open(scope, lends=scope != "*" or is_unscoped_script)
    try:
        _update_session(session, old=outer)
        readers.follow_scope()
        yield
        if active_scope.is_open(block):
            session.flush()
    finally:
        # If the block is not open, a generator is ending late, and the session is no longer ours.
        if active_scope.is_open(block):
            inner = "*" if scope == "*" else active_scope.get()
            active_scope.close(block)
            _update_session(session, old=inner)
            if outer_reader and inner == "*":
                memory.forget_hidden(session, outer_reader, kept=set(outer_rows))
            if active_scope.get() == outer:
                memory.put_back(session, outer_rows)


def _update_session(session: Session, old: Scope) -> None:
    """Tell the session and its transaction that the scope has changed, if it has."""
    new = active_scope.get()
    if new != old:
        memory.forget(session, old, new)
        postgresql.follow_scope(session)
