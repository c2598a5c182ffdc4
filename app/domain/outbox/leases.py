"""Makes sure that only one worker at a time runs a task.

A worker takes a lease on the task's row, and renews it while the task runs. If the worker dies,
the lease runs out and another worker takes the task.
"""

import logging
import threading
import time
from datetime import datetime, timedelta
from typing import Any, Self
from uuid import UUID

from sqlalchemy import ColumnElement, Update, and_, or_, update
from sqlalchemy.exc import SQLAlchemyError

from app.models import OutboxTask, db, now

log = logging.getLogger(__name__)

LEASE = timedelta(minutes=5)  # a worker that does not renew in this time is assumed to be dead
RENEW_SECONDS = 30
RUN = "run"  # the key in a task's arguments that counts its runs
BEAT_SECONDS = 1  # how often a lease looks for new progress to write
TIME_TO_EXIT = timedelta(seconds=3)  # how long a process may live on after it hands a task back


def is_due(moment: datetime) -> ColumnElement[bool]:
    """Return the condition for the tasks that a worker may take at this moment."""
    is_free = or_(OutboxTask.leased_until.is_(None), OutboxTask.leased_until < moment)
    return and_(OutboxTask.run_at <= moment, OutboxTask.failed_at.is_(None), is_free)


def for_a_new_run(row: OutboxTask) -> dict[str, Any]:
    """Return the arguments with which a row goes on to new work, as opposed to a retry."""
    return {**row.arguments, RUN: row.arguments.get(RUN, 0) + 1}


def take(task_id: UUID) -> OutboxTask | None:
    """Lease a task in the open transaction. Return None if another worker was quicker.

    SQLite locks no rows, so several workers may have chosen the task. Only one finds it still due.
    """
    return db.session.scalar(
        update(OutboxTask)
        .where(OutboxTask.id == task_id, is_due(now()))
        .values(leased_until=now() + LEASE, attempts=OutboxTask.attempts + 1)
        .returning(OutboxTask)
        .execution_options(populate_existing=True, synchronize_session=False)
    )


class Lease:
    """Renews a taken task's lease, and writes its progress, for the length of a `with` block.

    It writes from a thread and a connection of its own, since the task's transaction is still open.
    """

    def __init__(self, row: OutboxTask) -> None:
        # A worker that takes the task over raises `attempts`, after which this matches no row.
        self.is_ours = and_(OutboxTask.id == row.id, OutboxTask.attempts == row.attempts)
        self.run_id = f"{row.id}/{row.arguments.get(RUN, 0)}"
        self.progress: int | None = None
        self.priority = row.priority
        self.turn_began_at = time.monotonic()
        self.is_worker_stopping = False
        self._next_arguments = for_a_new_run(row)
        self._engine = db.engine
        self._ended = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._keep_renewing, name="lease", daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._ended.set()

    def hold(self) -> bool:
        """Renew the lease in the open transaction. Return False if it is no longer ours."""
        renewal = self._held().values(leased_until=now() + LEASE)
        return db.session.connection().execute(renewal).rowcount == 1

    def release(self, after: timedelta = timedelta()) -> None:
        """Put the task at the end of its organization's queue. The attempt does not count."""
        self._write(
            leased_until=None,
            run_at=now() + after,
            attempts=OutboxTask.attempts - 1,
            arguments=self._next_arguments,
        )

    def hand_back(self) -> None:
        """Leave the task to another worker as this process exits. The attempt does not count."""
        self._ended.set()
        self._write(leased_until=now() + TIME_TO_EXIT, attempts=OutboxTask.attempts - 1)

    def _keep_renewing(self) -> None:
        written_progress = None
        renewed_at = time.monotonic()
        while not self._ended.wait(BEAT_SECONDS):
            progress = self.progress
            is_time_to_renew = time.monotonic() - renewed_at >= RENEW_SECONDS
            if progress == written_progress and not is_time_to_renew:
                continue
            if self._write(leased_until=now() + LEASE, progress=progress):
                written_progress = progress
                renewed_at = time.monotonic()

    def _held(self) -> Update:
        return update(OutboxTask).where(self.is_ours, OutboxTask.leased_until.is_not(None))

    def _write(self, **values: object) -> bool:
        """Update the task's row if it is still leased to us. Return False on a database error."""
        try:
            with self._engine.begin() as connection:
                connection.execute(self._held().values(values))
        except SQLAlchemyError as error:
            log.warning("A task's lease could not be written: %s", getattr(error, "orig", error))
            return False
        return True
