"""Checks what a request has read at the moment when it begins to write, under the database's lock.

A view reads rows, decides, and then writes. Another request can change or delete those rows in
between. Locking them from the start would hold others up during an upload or a call to another
service. So the checks run just before the first write, in its transaction. If one fails, the
transaction is rolled back and the view runs again, on the rows as they are now.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from uuid import UUID

from flask import Flask, abort, g, has_request_context, request
from flask.typing import ResponseReturnValue
from sqlalchemy import Connection, Engine, TextClause, UpdateBase, event, inspect, select, update
from sqlalchemy.exc import DBAPIError, IntegrityError
from sqlalchemy.orm import Session, SessionTransaction
from sqlalchemy.orm.exc import ObjectDeletedError, StaleDataError

from app.i18n import _
from app.models import Model, TenantModel, db
from app.models.form_receipts import FormReceipt
from app.models.tenant import active_scope
from app.web import flask_versions, required_rows

MAX_ATTEMPTS = 20
# A request may write to these on its way to the change that it is for.
BOOKKEEPING_TABLES = {"form_receipts", "rate_counts", "sessions"}
RAW_WRITE = re.compile(r"\s*(insert|update|delete)\b", re.IGNORECASE)
POSTGRESQL_FOREIGN_KEY = "23503"
POSTGRESQL_DEADLOCK = "40P01"

Step = Callable[[Connection], None]


class Overtaken(Exception):
    """Another request has changed what this one has read, so this one has to start again."""


@dataclass
class Progress:
    """How far a request has come with its change."""

    attempt: int = 1
    waiting: list[Step] = field(default_factory=list)  # the steps to run before the next write
    done: list[Step] = field(default_factory=list)  # those that have run in the open transaction
    is_writing: bool = False
    has_committed: bool = False


def init_app(app: Flask) -> None:
    with app.app_context():
        watch(db.engine)
    app.before_request(_begin)
    for kind in (Overtaken, IntegrityError, ObjectDeletedError, StaleDataError):
        app.register_error_handler(kind, start_again)


def watch(engine: Engine) -> None:
    event.listen(engine, "before_execute", _run_steps_before_write)


def before_first_write(step: Step) -> None:
    """Run a function in the transaction that makes the request's change, before it writes."""
    progress().waiting.append(step)


def progress() -> Progress:
    """Return how far this request has come."""
    found: Progress = g.setdefault("writes", Progress())
    return found


@contextmanager
def locked_copy(connection: Connection, row: Model) -> Iterator[Model | None]:
    """Lock a row until the commit, and yield it as it is stored now, or None if it has gone.

    The copy is in a session of its own, so the request's unsaved changes stay as they are.
    """
    model = type(row)
    row_id = _id_of(row)
    with Session(connection) as session:
        if connection.dialect.name == "sqlite":
            # SQLite has no row locks. Any write takes its one lock, even one that finds no row.
            session.execute(update(FormReceipt).filter_by(id=row_id).values(encrypted_input=None))
        else:
            session.execute(select(model.id).filter_by(id=row_id).with_for_update(key_share=True))
        yield session.get(model, row_id)


def may_start_again(error: Exception) -> bool:
    """Say whether the view should run again after this error.

    An error from the database gets one more attempt. If it comes again, it is a bug.
    """
    if isinstance(error, Overtaken):
        return True
    if "writes" not in g or not _could_be_race(error):
        return False
    return progress().attempt == 1 and not progress().has_committed


def start_again(error: Exception) -> ResponseReturnValue:
    """Handle an error by running the view once more, or raise it if that would not help."""
    if not may_start_again(error):
        raise error
    _forget_what_was_read()
    g.writes = Progress(attempt=progress().attempt + 1, waiting=[_hold_rows_in_url])
    try:
        if progress().attempt > MAX_ATTEMPTS:
            abort(409, _("Others keep changing this. Go back, and send it again."))
        return flask_versions.dispatch_request()
    except Exception as next_error:
        return flask_versions.handle_user_exception(next_error)


def _could_be_race(error: Exception) -> bool:
    """Say whether another request's change, or delete, could explain this failure."""
    if not isinstance(error, DBAPIError):
        return isinstance(error, ObjectDeletedError | StaleDataError)
    if getattr(error.orig, "sqlite_errorname", None) == "SQLITE_CONSTRAINT_FOREIGNKEY":
        return True
    return getattr(error.orig, "sqlstate", None) in (POSTGRESQL_FOREIGN_KEY, POSTGRESQL_DEADLOCK)


def _begin() -> None:
    g.url_of_database = db.engine.url
    if request.method not in ("GET", "HEAD", "OPTIONS"):
        before_first_write(_hold_rows_in_url)


def _hold_rows_in_url(connection: Connection) -> None:
    """Keep the rows that the URL names from being deleted until the commit."""
    if "organization" not in g or active_scope.get() != g.organization.id:
        return
    arguments = request.view_args or {}
    ids_in_url = [value for value in arguments.values() if isinstance(value, UUID)]
    for row in db.session.identity_map.values():
        if isinstance(row, TenantModel) and _id_of(row) in ids_in_url:
            with locked_copy(connection, row) as stored:
                if stored is None:
                    raise Overtaken


def _forget_what_was_read() -> None:
    """Put the session and the uploads back as they were before the view ran."""
    db.session.rollback()
    db.session.expire_all()
    for row in db.session.identity_map.values():
        if isinstance(row, TenantModel) and row in db.session:
            db.session.expunge(row)
    for _name, file in request.files.items(multi=True):
        file.stream.seek(0)


def _run_steps_before_write(
    connection: Connection, statement: Any, multiparams: list[Any], params: Any, options: Any
) -> None:
    if not has_request_context() or "writes" not in g:
        return
    if connection.engine.url != g.get("url_of_database", connection.engine.url):
        return  # the rows that the request has read are in another database
    if not _is_change(statement, multiparams or [params]):
        return
    state = progress()
    state.is_writing = True
    steps = state.waiting
    state.waiting = []  # first, since a step's own statements come through here too
    state.done += steps
    for step in steps:
        step(connection)


def _is_change(statement: Any, parameters: list[Any]) -> bool:
    """Say whether a statement is part of the request's change, and not a read or bookkeeping."""
    if isinstance(statement, TextClause):
        return bool(RAW_WRITE.match(statement.text))
    if not isinstance(statement, UpdateBase):
        return False
    if "id_to_lock" in parameters[0]:
        return False  # this is `lock()`, and an organization's lock has to come before any other
    table = getattr(statement.table, "name", "")
    if table == "outbox":  # an upload queues tasks to tidy up after it, before its row is saved
        return not all(str(each.get("name")).startswith("files.") for each in parameters)
    return table not in BOOKKEEPING_TABLES


def _id_of(row: Model) -> object:
    """Return the row's id without a query, which would fail if the row has been deleted."""
    identity = inspect(row).identity
    return identity[0] if identity else None


def _progress_of(session: Session) -> Progress | None:
    """Return the request's progress if this is its main session, and it may write."""
    if has_request_context() and "writes" in g and session is db.session():
        return progress()
    return None


@event.listens_for(Session, "after_flush")
def _hold_required_rows(session: Session, _context: object) -> None:
    if _progress_of(session):
        required_rows.hold(session)


@event.listens_for(Session, "after_commit")
def _note_commit(session: Session) -> None:
    state = _progress_of(session)
    if state and state.is_writing and not session.in_nested_transaction():
        state.has_committed = True
        state.done = []


@event.listens_for(Session, "after_transaction_end")
def _note_end(session: Session, ended: SessionTransaction) -> None:
    """After a rollback, have the steps that have run wait again for the next transaction."""
    state = _progress_of(session)
    if state and ended.parent is None:
        state.waiting = [*state.done, *state.waiting]
        state.done = []
        state.is_writing = False
