"""Runs the outbox: as a thread in each web process, or by itself as `flask worker`."""

import logging
import threading
import time

from flask import Flask

from app.domain import outbox, signals
from app.domain.upkeep import housekeeping

log = logging.getLogger(__name__)

POLL_SECONDS, MINUTE_SECONDS, SWEEP_SECONDS = 2, 60, 3600

_starting = threading.Lock()


class Worker(threading.Thread):
    def __init__(self, app: Flask) -> None:
        super().__init__(name="outbox", daemon=True)
        self.app = app
        self.stopping = threading.Event()

    def run(self) -> None:
        next_sweep = next_minute = time.monotonic()
        while not self.stopping.is_set():
            outbox.work_arrived.clear()
            try:
                with self.app.app_context():
                    outbox.run_due()
                    if time.monotonic() >= next_minute:
                        next_minute = time.monotonic() + MINUTE_SECONDS
                        signals.minute_passed.send()
                    if time.monotonic() >= next_sweep:
                        next_sweep = time.monotonic() + SWEEP_SECONDS
                        housekeeping.sweep()
            except Exception:  # the database is away; the tasks will keep
                log.exception("The outbox could not be read")
            outbox.work_arrived.wait(POLL_SECONDS)

    def stop(self) -> None:
        """Finish the work in hand, then end."""
        self.stopping.set()
        outbox.work_arrived.set()


def init_app(app: Flask) -> None:
    """Not started here: commands need no thread, and none outlives a server's fork."""
    app.before_request(lambda: start(app))


def start(app: Flask) -> None:
    """Starts this process's thread, unless it has one or OUTBOX_THREAD is off."""
    if app.config["OUTBOX_THREAD"] and "worker" not in app.extensions:
        with _starting:
            if "worker" not in app.extensions:
                app.extensions["worker"] = Worker(app)
                app.extensions["worker"].start()
