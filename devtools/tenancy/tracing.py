"""Records what the throwaway app does besides answering: its queries, and the input that it reads.

confinement.py adds the files that it opens to the same `Trace`.
"""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple
from uuid import UUID

from flask import Flask, Request, g, has_request_context
from sqlalchemy import event, inspect
from sqlalchemy.engine import ExceptionContext
from werkzeug.datastructures import ImmutableMultiDict

from app.models import db
from app.models.tenant import active_scope, tenant_tables
from app.tenancy.guards import TABLE, tenant_table_in

THREAD_TIMEOUT_SECONDS = 2
POLL_SECONDS = 0.02


class Query(NamedTuple):
    """A query that reads customers' rows."""

    task: str  # The task that has made it. Empty if the view or the job itself has.
    tables: tuple[str, ...]
    statement: str


@dataclass
class Trace:
    """What the app has done during one request, or during one run of a job or a task."""

    is_for_one_organization: bool = False
    running_task: str = ""
    started_at: float = field(default_factory=time.time)
    # The names that it has looked up in the query string or the form, and among the uploads.
    fields_read: set[str] = field(default_factory=set)
    uploads_read: set[str] = field(default_factory=set)
    touched_tenant_data: bool = False
    left_its_scope: bool = False
    queries: Counter[Query] = field(default_factory=Counter)  # Those made for one organization.
    tables_read: set[str] = field(default_factory=set)  # In any scope.
    files_written: set[Path] = field(default_factory=set)
    files_read: set[Path] = field(default_factory=set)
    failed_to_delete_user: bool = False

    def is_working_for_an_organization(self) -> bool:
        """Say whether the code that is running now does so for one organization."""
        return self.is_for_one_organization or isinstance(active_scope.get(), UUID)


@dataclass
class _Tracer:
    pool: Any
    thread: threading.Thread = field(default_factory=threading.current_thread)
    other_threads: set[threading.Thread] = field(default_factory=set)  # Those that made a query.
    trace: Trace | None = None


# This is no context variable, since the threads that a view starts have to be traced too.
_tracers: list[_Tracer] = []


@contextmanager
def installed(app: Flask) -> Iterator[None]:
    """Prepare the app to be traced during this block."""
    with app.app_context():
        event.listen(db.engine, "before_cursor_execute", _record_statement)
        event.listen(db.engine, "handle_error", _record_error)
        tracer = _Tracer(db.engine.pool)
    app.request_class = type("TracedRequest", (_TracedRequest, app.request_class), {})
    _tracers.append(tracer)
    try:
        yield
    finally:
        _tracers.pop()


@contextmanager
def recording(trace: Trace) -> Iterator[None]:
    """Record into the trace during this block, and wait a little for the threads that it starts."""
    tracer = _tracers[-1]
    threads_before = set(threading.enumerate())
    tracer.trace = trace
    try:
        yield
    finally:
        for thread in set(threading.enumerate()) - threads_before:
            with suppress(RuntimeError):  # It has not quite started.
                thread.join(THREAD_TIMEOUT_SECONDS)
        _wait_for_thread_pools(tracer)
        tracer.trace = None


def current_trace() -> Trace | None:
    """Return the trace that is being recorded, or None while only the check itself is at work."""
    return _tracers[-1].trace if _tracers else None


def _wait_for_thread_pools(tracer: _Tracer) -> None:
    """A pool's thread never ends, so it counts as done once it has given its connection back."""
    deadline = time.monotonic() + THREAD_TIMEOUT_SECONDS
    while any(thread.is_alive() for thread in tracer.other_threads) and time.monotonic() < deadline:
        time.sleep(POLL_SECONDS)
        if tracer.pool.checkedout() <= 1:  # The check holds one itself.
            break


class _TracedFields(ImmutableMultiDict[str, Any]):
    """`request.args` and `request.form`. They record each name that the view looks up."""

    def __getitem__(self, name: str) -> Any:  # `get` comes through here too.
        self._record(name)
        return super().__getitem__(name)

    def getlist(self, name: str, type: Any = None) -> list[Any]:
        self._record(name)
        return super().getlist(name, type)

    def _record(self, name: str) -> None:
        if trace := current_trace():
            trace.fields_read.add(name)


class _TracedUploads(_TracedFields):
    def _record(self, name: str) -> None:
        if trace := current_trace():
            trace.uploads_read.add(name)


class _TracedRequest(Request):
    parameter_storage_class = _TracedFields

    @property
    def files(self) -> _TracedUploads:
        return _TracedUploads(super().files)


def _record_statement(connection: object, cursor: object, statement: str, *_: object) -> None:
    trace = current_trace()
    if trace is None:
        return
    tracer = _tracers[-1]
    if threading.current_thread() is not tracer.thread:
        tracer.other_threads.add(threading.current_thread())

    scope = active_scope.get()
    # Code inside across_organizations() has been reached and tried, whichever table it reads.
    if tenant_table_in(statement) or scope == "*":
        trace.touched_tenant_data = True

    tables = _customer_tables_read_by(statement)
    is_before_gate = has_request_context() and "scope" not in g
    if is_before_gate or not tables:
        return
    trace.tables_read.update(tables)
    # After a rollback, `g.organization.id` would make a query, and that would come through here.
    is_in_other_organization = (
        has_request_context() and (scope,) != inspect(g.organization).identity
    )
    if is_in_other_organization or not isinstance(scope, UUID):
        trace.left_its_scope = True
    if trace.is_working_for_an_organization():
        trace.queries[Query(trace.running_task, tables, statement)] += 1


@lru_cache(maxsize=2048)
def _customer_tables_read_by(statement: str) -> tuple[str, ...]:
    if not statement.lstrip().upper().startswith(("SELECT", "WITH")):
        return ()
    customer_tables = {*tenant_tables, "users", "organizations"}
    found = []
    for after_keyword, before_dot in TABLE.findall(statement):
        name = (after_keyword or before_dot).lower()
        if name in customer_tables and name not in found:
            found.append(name)
    return tuple(found)


def _record_error(context: ExceptionContext) -> None:
    """Notice an attempt to delete a user.

    On SQLite the guards stop the cascade into another organization. The delete then fails and
    changes no row, although it would succeed on PostgreSQL.
    """
    trace = current_trace()
    if trace and (context.statement or "").startswith("DELETE FROM users"):
        trace.failed_to_delete_user = True
