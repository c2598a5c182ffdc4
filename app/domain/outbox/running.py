"""What a task can do while it runs: report its progress, give way to others, and hold its lease."""

import threading
import time

from sqlalchemy import select

from app.domain.outbox.leases import Lease, is_due
from app.models import OutboxTask, db, now
from app.tenancy import across_organizations

TURN_SECONDS = 10  # how long a task that can pause goes on while others wait for a thread

# The lease of the task that each of this process's threads is running.
leases_by_thread: dict[threading.Thread, Lease] = {}


class Paused(BaseException):
    """Ends a task's run, and has the task run again soon. The attempt does not count.

    It is no `Exception`, so that a task which catches its own errors lets it through.
    """


def report_progress(done: float, total: float) -> None:
    """Record how far the running task has come. Outside a task, this does nothing.

    A task may call it as often as it likes, since the figure is written at most once a second.
    """
    lease = leases_by_thread.get(threading.current_thread())
    if lease and total > 0:
        percent = int(100 * done / total)
        lease.progress = max(0, min(100, percent))


def pause() -> None:
    """Raise `Paused`. Outside a task, this does nothing."""
    if threading.current_thread() in leases_by_thread:
        raise Paused


def pause_if_needed() -> None:
    """Raise `Paused` if the worker is stopping, or if the task has had its turn and others wait.

    Call it between the transactions of a long task that can go on where it has left off.
    """
    lease = leases_by_thread.get(threading.current_thread())
    if lease is None:
        return
    if lease.is_worker_stopping:
        raise Paused
    if time.monotonic() - lease.turn_began_at >= TURN_SECONDS:
        waiting = select(OutboxTask.id).where(is_due(now()), OutboxTask.priority == lease.priority)
        with db.engine.connect() as connection, across_organizations("the queue is everyone's"):
            if connection.scalar(waiting.limit(1)):
                raise Paused


def restart_turn() -> None:
    """Count the running task's turn from now. Call it after a slow preparation for a long loop."""
    if lease := leases_by_thread.get(threading.current_thread()):
        lease.turn_began_at = time.monotonic()


def hold_lease() -> None:
    """Keep other workers from the running task until the commit. Raise `Paused` if one has it.

    That happens when this worker has stalled for so long that it was taken for dead.
    """
    lease = leases_by_thread.get(threading.current_thread())
    if lease and not lease.hold():
        raise Paused


def run_id() -> str | None:
    """Name the running task's work. A retry keeps the name, and a turn after a pause does not."""
    lease = leases_by_thread.get(threading.current_thread())
    return lease.run_id if lease else None
