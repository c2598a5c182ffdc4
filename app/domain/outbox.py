"""Work that must follow a commit, such as removing files or sending mail.

A task is a row written in the change's own transaction: if the change is rolled back, so is the
task, and if the process dies, the task is still there. It runs at least once, so it must be safe
to run twice.
"""

import logging
import threading
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Generic, Literal, ParamSpec
from uuid import UUID

from flask import g
from sqlalchemy import ColumnElement, and_, delete, event, or_, select, true, update
from sqlalchemy.orm import Session

from app.domain.operations import transaction
from app.domain.text import fit
from app.models import OutboxTask, db, now
from app.models.blocks import clean_context
from app.models.tenant import active_scope
from app.tenancy import organization_scope

log = logging.getLogger(__name__)

P = ParamSpec("P")
Trouble = Literal["delayed", "failed"]

LEASE = timedelta(minutes=5)  # after this, another worker assumes that the first one died
FIRST_RETRY, SLOWEST_RETRY = timedelta(seconds=10), timedelta(hours=1)

# Set when this process commits a task, so that its worker need not wait for the next poll.
work_arrived = threading.Event()


class GiveUp(Exception):
    """Raised by a task that would fail in the same way every time."""


@dataclass(frozen=True)
class Task(Generic[P]):
    name: str
    function: Callable[P, None]
    max_attempts: int | None

    def enqueue(self, *args: P.args, **kwargs: P.kwargs) -> OutboxTask:
        """Add the task to the open transaction. It will run in the organization now in scope.

        The arguments must fit in JSON. Set `run_at` on the result to have it run later.
        """
        arguments = {"args": args, "kwargs": kwargs}
        row = OutboxTask(name=self.name, arguments=arguments, scope=present_scope())
        db.session.add(row)
        db.session.info["has_new_tasks"] = True
        return row


TASKS: dict[str, Task[Any]] = {}


def task(name: str, max_attempts: int | None = None) -> Callable[[Callable[P, None]], Task[P]]:
    """Declare a task. The name is stored in queued rows, so keep it when you move the function."""

    def register(function: Callable[P, None]) -> Task[P]:
        TASKS[name] = Task(name, function, max_attempts)
        return TASKS[name]

    return register


def troubles(topics: Iterable[str]) -> dict[str | None, Trouble]:
    """Those of the topics whose task is being retried, or has been given up on."""
    troubled = select(OutboxTask.topic, OutboxTask.failed_at).where(
        OutboxTask.topic.in_(topics), OutboxTask.last_error.is_not(None), is_in_view()
    )
    return {topic: "failed" if at else "delayed" for topic, at in db.session.execute(troubled)}


def present_scope() -> UUID | None:
    scope = active_scope.get()
    return scope if isinstance(scope, UUID) else None


def is_in_view() -> ColumnElement[bool]:
    """In a scope, no other organization's task is. Two of them can each have a "ticket:1"."""
    scope = present_scope()
    return or_(OutboxTask.scope == scope, OutboxTask.scope.is_(None)) if scope else true()


def run_due() -> int:
    """Run every task that is due, and return how many were tried."""
    tried = 0
    while row := _lease_next():
        run(row)
        tried += 1
    return tried


def run(row: OutboxTask) -> None:
    """In its own scope and no other, whatever the caller or an earlier task has left open."""
    callers = dict(vars(g))
    vars(g).clear()  # a worker keeps one app context for many tasks
    try:
        clean_context().run(_run, row)
    finally:
        vars(g).clear()
        vars(g).update(callers)


def _is_due() -> ColumnElement[bool]:
    is_free = or_(OutboxTask.leased_until.is_(None), OutboxTask.leased_until < now())
    return and_(OutboxTask.run_at <= now(), OutboxTask.failed_at.is_(None), is_free)


def _lease_next() -> OutboxTask | None:
    oldest = select(OutboxTask.id).where(_is_due()).order_by(OutboxTask.run_at).limit(1)
    while task_id := db.session.scalar(oldest):
        # Of several workers that picked the same row, only one finds it still due.
        lease = (
            update(OutboxTask)
            .where(OutboxTask.id == task_id, _is_due())
            .values(leased_until=now() + LEASE, attempts=OutboxTask.attempts + 1)
            .returning(OutboxTask)
        )
        with transaction():
            row = db.session.scalar(lease, execution_options={"populate_existing": True})
        if row:
            db.session.expunge(row)
            return row
    return None


def _run(row: OutboxTask) -> None:
    known = TASKS.get(row.name)
    ours = and_(OutboxTask.id == row.id, OutboxTask.attempts == row.attempts)
    try:
        if known is None:  # perhaps queued by a newer release, whose worker will know it
            raise LookupError(f"No task is named {row.name}.")
        with transaction(), organization_scope(row.scope) if row.scope else nullcontext():
            known.function(*row.arguments["args"], **row.arguments["kwargs"])
            db.session.execute(delete(OutboxTask).where(ours))
    except Exception as error:
        log.exception("Task %s (%s) failed on attempt %d", row.name, row.id, row.attempts)
        out_of_attempts = known and known.max_attempts and row.attempts >= known.max_attempts
        failure = {
            "last_error": fit(f"{type(error).__name__}: {error}", 500),
            "failed_at": now() if out_of_attempts or isinstance(error, GiveUp) else None,
            "run_at": now() + min(FIRST_RETRY * 2 ** min(row.attempts - 1, 20), SLOWEST_RETRY),
            "leased_until": None,
        }
        with transaction():
            db.session.execute(update(OutboxTask).where(ours).values(failure))


@event.listens_for(Session, "after_commit")
def _wake_worker(session: Session) -> None:
    if session.info.pop("has_new_tasks", False):
        work_arrived.set()
