"""Runs the work that must follow a commit, such as removing files or sending mail.

A task is a row that is written in the change's own transaction. If the change is rolled back, so
is the task, and if the process dies, the task is still there. A task runs at least once, so it
must be safe to run twice. docs/jobs.md is the manual.
"""

import logging
import threading
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Generic, Literal, ParamSpec
from uuid import UUID

from flask import g
from sqlalchemy import ColumnElement, delete, event, or_, select, true, update
from sqlalchemy.orm import Session

from app import i18n
from app.domain.errors import DeclaredTwice
from app.domain.operations import transaction
from app.domain.outbox.leases import Lease
from app.domain.outbox.running import Paused as Paused
from app.domain.outbox.running import hold_lease as hold_lease
from app.domain.outbox.running import leases_by_thread as leases_by_thread
from app.domain.outbox.running import pause as pause
from app.domain.outbox.running import pause_if_needed as pause_if_needed
from app.domain.outbox.running import report_progress as report_progress
from app.domain.outbox.running import restart_turn as restart_turn
from app.domain.outbox.running import run_id as run_id
from app.domain.outbox.turns import Turns
from app.domain.text import fit
from app.models import OutboxTask, databases, db, now
from app.models.blocks import clean_context
from app.models.outbox import Priority as Priority
from app.models.tenant import active_scope
from app.tenancy import across_organizations, organization_scope
from app.tenancy.visibility import seeing

log = logging.getLogger(__name__)

P = ParamSpec("P")
Trouble = Literal["delayed", "failed"]

FIRST_RETRY = timedelta(seconds=10)
SLOWEST_RETRY = timedelta(hours=1)
# A newer release may have queued a task whose name this one does not know, so it is retried.
# After these attempts, which take about a week, its code is assumed to have been removed.
ATTEMPTS_AT_AN_UNKNOWN_TASK = 175

# This is set when the process commits a task, so that its worker need not wait for the next poll.
work_arrived = threading.Event()


class GiveUp(Exception):
    """A task raises this when it would fail in the same way on every further attempt."""


@dataclass(frozen=True)
class Task(Generic[P]):
    """A function that can be queued. The decorator `task` makes one."""

    name: str
    function: Callable[P, None]
    max_attempts: int | None
    priority: Priority = Priority.NORMAL
    atomic: bool = True
    service: str | None = None
    sees_everything: str = ""

    def enqueue(self, *args: P.args, **kwargs: P.kwargs) -> OutboxTask:
        """Add the task to the open transaction. It will run in the organization now in scope.

        It sees what the present reader sees by then. The arguments must fit in JSON.
        """
        arguments: dict[str, Any] = {"args": args, "kwargs": kwargs}
        if not self.sees_everything and (reader := seeing.remember()):
            arguments["reader"] = reader
        row = OutboxTask(
            name=self.name,
            arguments=arguments,
            scope=present_scope(),
            priority=self.priority.value,
            service=self.service,
        )
        db.session.add(row)
        db.session.info["has_new_tasks"] = True
        return row

    def enqueue_in(self, delay: timedelta, /, *args: P.args, **kwargs: P.kwargs) -> OutboxTask:
        """Queue the task as `enqueue` does, to run once the delay has passed."""
        row = self.enqueue(*args, **kwargs)
        row.run_at = now() + delay
        return row


TASKS: dict[str, Task[Any]] = {}


def task(
    name: str,
    max_attempts: int | None = None,
    *,
    priority: Priority = Priority.NORMAL,
    atomic: bool = True,
    service: str | None = None,
    sees_everything: str = "",
) -> Callable[[Callable[P, None]], Task[P]]:
    """Declare a task. The name is stored in queued rows, so keep it when you move the function.

    An `atomic` task is one transaction. In any other, each `transaction()` commits by itself.
    If the task waits for an outside service, name that `service`. Then an outage of the service
    holds up no other work. Such a task always has the priority SERVICE.

    A task sees only the rows that whoever has queued it sees, unless `sees_everything` says why.
    """
    if service:
        priority = Priority.SERVICE

    def register(function: Callable[P, None]) -> Task[P]:
        if name in TASKS:
            raise DeclaredTwice("task", name, TASKS[name].function, function)
        TASKS[name] = Task(name, function, max_attempts, priority, atomic, service, sees_everything)
        return TASKS[name]

    return register


def progress(topics: Iterable[str]) -> dict[str | None, int | None]:
    """Return the progress in percent of each topic whose task is running and has reported any.

    A topic is a label that the caller of `enqueue` has put on the queued row, such as "report:7".
    """
    running = select(OutboxTask.topic, OutboxTask.progress).where(
        OutboxTask.topic.in_(topics),
        OutboxTask.progress.is_not(None),
        OutboxTask.leased_until > now(),
        is_visible_in_scope(),
    )
    return dict(db.session.execute(running).all())


def troubles(topics: Iterable[str]) -> dict[str | None, Trouble]:
    """Return the topics whose task is being retried ("delayed") or was given up on ("failed")."""
    troubled = select(OutboxTask.topic, OutboxTask.failed_at).where(
        OutboxTask.topic.in_(topics),
        OutboxTask.last_error.is_not(None),
        is_visible_in_scope(),
    )
    rows = db.session.execute(troubled)
    return {topic: "failed" if failed_at else "delayed" for topic, failed_at in rows}


def present_scope() -> UUID | None:
    """Return the id of the organization in scope, or None if there is no single one."""
    scope = active_scope.get()
    return scope if isinstance(scope, UUID) else None


def is_visible_in_scope() -> ColumnElement[bool]:
    """Return a condition that leaves out the tasks of other organizations than the one in scope.

    A query by topic needs it, since two organizations can each have the topic "ticket:1".
    """
    scope = present_scope()
    if scope is None:
        return true()
    return or_(OutboxTask.scope == scope, OutboxTask.scope.is_(None))


def run_due(only: ColumnElement[bool] | None = None) -> int:
    """Run every task that is due, and return how many were tried."""
    tried = 0
    turns = Turns()  # takes a task from each organization in turn
    # A test may call this in a scope, which would hide the other organizations' tasks.
    with across_organizations("the queue is everyone's") if present_scope() else nullcontext():
        while row := turns.take(only):
            run(row)
            tried += 1
    return tried


def run(row: OutboxTask) -> None:
    """Run a leased task in its own scope, whatever the caller or an earlier task has left open."""
    # Many tasks may share one app context, so each gets an empty `g`, and the caller's comes back.
    callers_globals = dict(vars(g))
    vars(g).clear()
    try:
        clean_context().run(_run, row, databases.present())
    finally:
        vars(g).clear()
        vars(g).update(callers_globals)


def _run(row: OutboxTask, database: databases.Database | None) -> None:
    i18n.set_language(None)  # a task does not inherit the language of whoever runs it
    thread = threading.current_thread()
    with databases.using(database), Lease(row) as lease:
        leases_by_thread[thread] = lease
        try:
            _call(row, lease)
        except Paused:
            db.session.rollback()
            lease.release()
        except Exception as error:
            if isinstance(error, databases.Closed) and row.scope:  # its organization is moving
                db.session.rollback()
                lease.release(after=FIRST_RETRY)
            else:
                _record_failure(row, lease, error)
        finally:
            leases_by_thread.pop(thread, None)


def _call(row: OutboxTask, lease: Lease) -> None:
    """Call the task's function, and delete its row if that succeeds."""
    declared = TASKS.get(row.name)
    if declared is None:
        raise LookupError(f"No task is named {row.name}.")
    # An attempt is counted when its lease is taken, so one that never ended counts too.
    if declared.max_attempts and row.attempts > declared.max_attempts:
        raise GiveUp("Its worker died during its last attempt.")
    whole_task = transaction() if declared.atomic else nullcontext()
    scope = organization_scope(row.scope) if row.scope else nullcontext()
    database_of_row = databases.present()
    with whole_task, scope, _sight_for(declared, row):
        declared.function(*row.arguments["args"], **row.arguments["kwargs"])
        with transaction(), databases.using(database_of_row):
            db.session.execute(delete(OutboxTask).where(lease.is_ours))


def _sight_for(declared: Task[Any], row: OutboxTask) -> AbstractContextManager[None]:
    if declared.sees_everything:
        return seeing.seeing_everything(declared.sees_everything)
    reader = row.arguments.get("reader")
    return seeing.seeing_as_remembered(reader) if reader else nullcontext()


def _record_failure(row: OutboxTask, lease: Lease, error: Exception) -> None:
    """Log the error, and either schedule the next attempt or give the task up."""
    log.error(
        "Task %s (%s) failed on attempt %d",
        row.name,
        row.id,
        row.attempts,
        exc_info=error,
        extra={"task": row.name, "organization": str(row.scope) if row.scope else None},
    )
    is_final = isinstance(error, GiveUp) or _has_used_its_attempts(row)
    failure = update(OutboxTask).values(
        last_error=fit(f"{type(error).__name__}: {error}", 500),
        failed_at=now() if is_final else None,
        run_at=now() + _retry_delay(row.attempts),
        leased_until=None,
        progress=None,
    )
    db.session.rollback()
    with transaction():
        db.session.execute(failure.where(lease.is_ours))


def _has_used_its_attempts(row: OutboxTask) -> bool:
    declared = TASKS.get(row.name)
    limit = declared.max_attempts if declared else ATTEMPTS_AT_AN_UNKNOWN_TASK
    return bool(limit and row.attempts >= limit)


def _retry_delay(attempts: int) -> timedelta:
    doublings = min(attempts - 1, 20)  # with no bound, the product would overflow a timedelta
    delay: timedelta = FIRST_RETRY * 2**doublings
    return min(delay, SLOWEST_RETRY)


@event.listens_for(Session, "after_commit")
def _wake_worker(session: Session) -> None:
    if not session.in_nested_transaction() and session.info.pop("has_new_tasks", False):
        work_arrived.set()
