"""Runs the outbox's tasks and the recurring jobs.

A worker is a thread in each web process, or runs by itself as `flask worker`.
"""

import atexit
import threading
import time
from collections.abc import Iterator

from flask import Flask

from app.domain import outbox
from app.domain.outbox.leases import Lease
from app.domain.upkeep import jobs
from app.domain.upkeep.lanes import SHARES, Lane, surviving_errors
from app.models import databases

POLL_SECONDS = 2
GRACE_SECONDS = 5  # how long a shutdown waits for the running tasks

_starting = threading.Lock()


class Worker(threading.Thread):
    """Queues the jobs that are due, and wakes the lanes that run the tasks."""

    def __init__(self, app: Flask) -> None:
        super().__init__(name="outbox", daemon=True)
        self.app = app
        self.stopping = threading.Event()
        self.lanes = [Lane(app, shares, self.stopping) for shares in SHARES]

    def run(self) -> None:
        for lane in self.lanes:
            lane.start()
        next_look_at_jobs = time.monotonic()
        while not self.stopping.is_set():
            outbox.work_arrived.clear()
            self._wake_lanes()
            self._offer_other_databases()
            if time.monotonic() >= next_look_at_jobs:
                next_look_at_jobs = time.monotonic() + POLL_SECONDS
                with surviving_errors(self.app):
                    jobs.start_due(waiting=False)
            outbox.work_arrived.wait(POLL_SECONDS)
        self._wake_lanes()  # so that they notice the stop
        for lane in self.lanes:
            lane.join()

    def stop(self) -> None:
        """Tell the worker to finish the running tasks and then end. This does not wait."""
        self.stopping.set()
        for lease in self._leases():
            lease.is_worker_stopping = True
        outbox.work_arrived.set()

    def shut_down(self) -> None:
        """Stop as the process exits. A task that takes too long is left to another worker."""
        self.stop()
        self.join(GRACE_SECONDS)
        for lease in self._leases():
            lease.hand_back()

    def _offer_other_databases(self) -> None:
        with surviving_errors(self.app):
            if due := databases.with_due_tasks():
                for lane in self.lanes:
                    lane.offer(due)
                self._wake_lanes()

    def _leases(self) -> Iterator[Lease]:
        for lane in self.lanes:
            for thread in list(lane.running):
                if lease := outbox.leases_by_thread.get(thread):
                    yield lease

    def _wake_lanes(self) -> None:
        for lane in self.lanes:
            lane.woken.set()


def init_app(app: Flask) -> None:
    """Have the first request start the worker.

    It is not started now, because a command needs no worker, and because a thread does not
    survive when the server forks.
    """
    app.before_request(lambda: start(app))


def start(app: Flask) -> None:
    """Start this process's worker, unless it has one or OUTBOX_THREAD is off."""
    if not app.config["OUTBOX_THREAD"] or "worker" in app.extensions:
        return
    with _starting:
        if "worker" in app.extensions:  # another thread was quicker
            return
        worker = Worker(app)
        app.extensions["worker"] = worker
        worker.start()
        atexit.register(worker.shut_down)
