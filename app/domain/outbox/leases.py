"""A lease makes a task one worker's alone. It is renewed for as long as that worker lives."""

import logging
import threading
import time
from datetime import timedelta
from typing import Self

from sqlalchemy import ColumnElement, and_, bindparam, or_, select, text, update
from sqlalchemy.exc import SQLAlchemyError

from app.domain.operations import transaction
from app.models import OutboxTask, db, now

log = logging.getLogger(__name__)

LEASE = timedelta(minutes=5)  # without a renewal in this time, the worker is taken for dead
RENEW_SECONDS, BEAT_SECONDS = 30, 1
TIME_TO_EXIT = timedelta(seconds=3)

_IS_FREE = or_(OutboxTask.leased_until.is_(None), OutboxTask.leased_until < bindparam("now"))
_IS_DUE = and_(OutboxTask.run_at <= bindparam("now"), OutboxTask.failed_at.is_(None), _IS_FREE)
_FIRST = (
    select(OutboxTask.id)
    .where(_IS_DUE)
    .order_by(OutboxTask.priority, OutboxTask.run_at)
    .limit(1)
    .with_for_update(skip_locked=True)
)
# SQLite locks no rows: of several workers that have picked a task, one finds it still due.
_TAKE = (
    update(OutboxTask)
    .where(OutboxTask.id == bindparam("task_id"), _IS_DUE)
    .values(leased_until=bindparam("until"), attempts=OutboxTask.attempts + 1)
    .returning(OutboxTask)
    .execution_options(populate_existing=True, synchronize_session=False)
)


def take(only: ColumnElement[bool] | None) -> OutboxTask | None:
    """The most pressing task that is due."""
    first = _FIRST if only is None else _FIRST.where(only)
    while True:
        with transaction():
            if db.engine.dialect.name == "postgresql":
                # It does not expect a sudden backlog, and would sort all of it for each task.
                db.session.execute(text("SET LOCAL enable_sort = off"))
            if not (task_id := db.session.scalar(first, {"now": now()})):
                return None
            lease = {"task_id": task_id, "now": now(), "until": now() + LEASE}
            row: OutboxTask | None = db.session.scalar(_TAKE, lease)
        if row:
            db.session.expunge(row)
            return row


class Lease:
    """Holds a taken task for the length of a `with` block.

    It writes from a thread and a connection of its own, since the task's transaction is still open.
    """

    def __init__(self, row: OutboxTask) -> None:
        self.is_ours = and_(OutboxTask.id == row.id, OutboxTask.attempts == row.attempts)
        self.progress: int | None = None
        self._engine, self._ended = db.engine, threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._beat, name="lease", daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._ended.set()

    def hand_back(self) -> None:
        """For a process that is about to exit. The attempt does not count."""
        self._ended.set()
        self._write(leased_until=now() + TIME_TO_EXIT, attempts=OutboxTask.attempts - 1)

    def _beat(self) -> None:
        written, written_at = None, time.monotonic()
        while not self._ended.wait(BEAT_SECONDS):
            progress = self.progress
            is_needed = progress != written or time.monotonic() - written_at >= RENEW_SECONDS
            if is_needed and self._write(leased_until=now() + LEASE, progress=progress):
                written, written_at = progress, time.monotonic()

    def _write(self, **values: object) -> bool:
        held = update(OutboxTask).where(self.is_ours, OutboxTask.leased_until.is_not(None))
        try:
            with self._engine.begin() as connection:
                connection.execute(held.values(values))
        except SQLAlchemyError as error:
            log.warning("A task's lease could not be written: %s", getattr(error, "orig", error))
            return False
        return True
