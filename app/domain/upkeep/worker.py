"""Runs the outbox and the recurring jobs: in each web process, or by itself as `flask worker`."""

import atexit
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from functools import partial

from flask import Flask
from sqlalchemy import and_, or_

from app.domain import outbox
from app.domain.outbox import leases
from app.domain.upkeep import housekeeping as housekeeping  # which declares its job
from app.domain.upkeep import jobs
from app.models import OutboxTask

log = logging.getLogger(__name__)

POLL_SECONDS = 2
GRACE_SECONDS = 5  # for the task in hand at a shutdown. Docker allows ten in all.
MAX_CALLS, MAX_CALLS_FOR_ONE = 16, 2  # at once in a process, and of those for one organization

_IS_CALL = OutboxTask.priority == outbox.Priority.CALL.value
_starting = threading.Lock()


class Worker(threading.Thread):
    """It starts the jobs that are due, and wakes three lanes: mail, calls, and all else."""

    def __init__(self, app: Flask) -> None:
        super().__init__(name="outbox", daemon=True)
        self.app = app
        self.stopping = threading.Event()
        is_quick = OutboxTask.priority <= outbox.Priority.MAIL.value
        self.calls = _Calls(app, self.stopping)
        self.lanes = [
            self.calls,
            *(
                _Lane(app, self.stopping, partial(outbox.run_due, only, self.stopping))
                for only in (is_quick, ~is_quick & ~_IS_CALL)
            ),
        ]

    def run(self) -> None:
        for lane in self.lanes:
            lane.start()
        next_look = time.monotonic()
        while not self.stopping.is_set():
            outbox.work_arrived.clear()
            for lane in self.lanes:
                lane.woken.set()
            if time.monotonic() >= next_look:
                next_look = time.monotonic() + POLL_SECONDS
                _attempt(self.app, jobs.start_due)
            outbox.work_arrived.wait(POLL_SECONDS)
        for lane in self.lanes:
            lane.woken.set()
        for lane in self.lanes:
            lane.join()

    def stop(self) -> None:
        """Finish the tasks in hand, then end."""
        self.stopping.set()
        outbox.work_arrived.set()

    def shut_down(self) -> None:
        """For a process that is about to exit. A task that takes too long goes to another."""
        self.stop()
        self.join(GRACE_SECONDS)
        for lease in filter(None, map(outbox.in_hand.get, [*self.lanes, *self.calls.running])):
            lease.hand_back()


def init_app(app: Flask) -> None:
    """Not started here: commands need no thread, and none outlives a server's fork."""
    app.before_request(lambda: start(app))


def start(app: Flask) -> None:
    """Starts this process's worker, unless it has one or OUTBOX_THREAD is off."""
    if app.config["OUTBOX_THREAD"] and "worker" not in app.extensions:
        with _starting:
            if "worker" not in app.extensions:
                app.extensions["worker"] = worker = Worker(app)
                worker.start()
                atexit.register(worker.shut_down)


class _Lane(threading.Thread):
    def __init__(self, app: Flask, stopping: threading.Event, work: Callable[[], object]) -> None:
        super().__init__(name="outbox lane", daemon=True)
        self.app, self.stopping, self.work = app, stopping, work
        self.woken = threading.Event()

    def run(self) -> None:
        while not self.stopping.is_set():
            self.woken.clear()
            _attempt(self.app, self.work)
            self.woken.wait(POLL_SECONDS)


class _Calls(_Lane):
    """Gives each call a thread, one for a topic at a time, so a slow server keeps few waiting."""

    def __init__(self, app: Flask, stopping: threading.Event) -> None:
        super().__init__(app, stopping, self._start_due)
        self.running: dict[threading.Thread, OutboxTask] = {}

    def run(self) -> None:
        super().run()
        for thread in list(self.running):
            thread.join()

    def _start_due(self) -> None:
        while not self.stopping.is_set() and len(busy := list(self.running.values())) < MAX_CALLS:
            counts = Counter(row.scope for row in busy if row.scope)
            full = [scope for scope, count in counts.items() if count >= MAX_CALLS_FOR_ONE]
            topics = [row.topic for row in busy if row.topic]
            has_turn = and_(
                or_(OutboxTask.scope.is_(None), OutboxTask.scope.not_in(full)),
                or_(OutboxTask.topic.is_(None), OutboxTask.topic.not_in(topics)),
            )
            if (row := leases.take(_IS_CALL & has_turn)) is None:
                return
            thread = threading.Thread(target=self._call, name="outbox call", daemon=True)
            self.running[thread] = row
            thread.start()

    def _call(self) -> None:
        thread = threading.current_thread()
        _attempt(self.app, partial(outbox.run, self.running[thread]))
        del self.running[thread]
        self.woken.set()


def _attempt(app: Flask, work: Callable[[], object]) -> None:
    try:
        with app.app_context():
            work()
    except Exception:  # the database is away; the tasks will keep
        log.exception("The outbox could not be read")
