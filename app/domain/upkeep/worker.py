"""Runs the outbox and the recurring jobs: in each web process, or by itself as `flask worker`."""

import atexit
import logging
import threading
import time
from collections.abc import Callable
from functools import partial

from flask import Flask

from app.domain import outbox
from app.domain.upkeep import housekeeping as housekeeping  # which declares its job
from app.domain.upkeep import jobs
from app.models import OutboxTask

log = logging.getLogger(__name__)

POLL_SECONDS = 2
GRACE_SECONDS = 5  # for the task in hand at a shutdown. Docker allows ten in all.

_starting = threading.Lock()


class Worker(threading.Thread):
    """It starts the jobs that are due, and wakes two lanes: one for mail, one for all else."""

    def __init__(self, app: Flask) -> None:
        super().__init__(name="outbox", daemon=True)
        self.app = app
        self.stopping = threading.Event()
        is_quick = OutboxTask.priority <= outbox.Priority.MAIL.value
        self.lanes = [
            _Lane(app, self.stopping, partial(outbox.run_due, only, self.stopping))
            for only in (is_quick, ~is_quick)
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
        for lease in filter(None, map(outbox.in_hand.get, self.lanes)):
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


def _attempt(app: Flask, work: Callable[[], object]) -> None:
    try:
        with app.app_context():
            work()
    except Exception:  # the database is away; the tasks will keep
        log.exception("The outbox could not be read")
