"""Shares a worker's threads, so that no organization and no outside service can hold them all.

Each kind of task has a lane of its own, with a limited number of threads.
"""

import logging
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from flask import Flask
from sqlalchemy import ColumnElement, or_

from app.domain import outbox
from app.domain.outbox import Priority
from app.domain.outbox.turns import Turns
from app.domain.upkeep.database_turns import DatabaseTurns
from app.models import OutboxTask, databases
from app.models.databases import Database
from app.models.engine import is_being_written

log = logging.getLogger(__name__)

T = TypeVar("T")


@dataclass(frozen=True)
class Shares:
    """How many tasks of these priorities one process runs at once."""

    priorities: list[Priority]
    in_all: int
    for_an_organization: int
    for_a_service: int = 1
    # So many more may wait for a long write in an organization's own database, and not count.
    stalled: int = 0


SHARES = [
    Shares([Priority.AWAITED, Priority.MAIL], in_all=1, for_an_organization=1, stalled=8),
    Shares([Priority.NORMAL], in_all=4, for_an_organization=1),
    Shares([Priority.BULK], in_all=2, for_an_organization=1),
    # The threads of these two only wait for the network, so they cost little.
    Shares([Priority.SERVICE], in_all=16, for_an_organization=16, for_a_service=2),
    Shares([Priority.CALL], in_all=64, for_an_organization=2, for_a_service=32),
]


class Lane(threading.Thread):
    """Whenever it is woken, a lane starts a thread for each due task that its shares allow."""

    def __init__(self, app: Flask, shares: Shares, stopping: threading.Event) -> None:
        super().__init__(name="outbox lane", daemon=True)
        self.app = app
        self.shares = shares
        self.stopping = stopping
        self.woken = threading.Event()
        self.running: dict[threading.Thread, OutboxTask] = {}
        self._databases = DatabaseTurns()
        self._database_of: dict[threading.Thread, Database | None] = {}

    def offer(self, due: Mapping[Database, set[int]]) -> None:
        """Tell the lane of other databases, each with the priorities of its due tasks."""
        for database, priorities in due.items():
            if not priorities.isdisjoint(self.shares.priorities):
                self._databases.offer(database)

    def run(self) -> None:
        while not self.stopping.is_set():
            with surviving_errors(self.app):
                self._start_due_tasks()
            self.woken.wait()
            self.woken.clear()
        for thread in list(self.running):
            thread.join()

    def _start_due_tasks(self) -> None:
        while not self.stopping.is_set():
            if self._is_full():
                return
            taken = self._databases.take(self._take_next_task, self._database_of.copy().values())
            if taken is None:
                return
            thread = threading.Thread(target=self._run_task, name="outbox task", daemon=True)
            self._database_of[thread], self.running[thread] = taken
            thread.start()

    def _is_full(self) -> bool:
        at_work = list(self._database_of.copy().values())
        if not self.shares.in_all <= len(at_work) < self.shares.in_all + self.shares.stalled:
            return len(at_work) >= self.shares.in_all
        stalled = 0
        for database in filter(None, at_work):
            with databases.using(database):
                stalled += is_being_written()
        return len(at_work) - stalled >= self.shares.in_all

    def _take_next_task(self, turns: Turns) -> OutboxTask | None:
        """Lease a task of the present database, if the shares allow one."""
        running = list(self.running.values())
        priorities = [priority.value for priority in self.shares.priorities]
        allowed: ColumnElement[bool] = OutboxTask.priority.in_(priorities)

        services = [row.service for row in running if row.service]
        if busy_services := _at_limit(services, self.shares.for_a_service):
            allowed &= or_(OutboxTask.service.is_(None), OutboxTask.service.not_in(busy_services))

        # A call's topic stands for the server that it goes to, which gets one call at a time.
        busy_topics = [row.topic for row in running if row.topic and row.priority == Priority.CALL]
        if busy_topics:
            allowed &= or_(OutboxTask.topic.is_(None), OutboxTask.topic.not_in(busy_topics))

        most = self.shares.for_an_organization
        database_of = self._database_of.copy()
        if database := databases.present():  # all of its tasks count as its organization's
            return (
                None if database in _at_limit(database_of.values(), most) else turns.take(allowed)
            )
        scopes = [
            row.scope for each, row in self.running.copy().items() if not database_of.get(each)
        ]
        return turns.take(allowed, skipping=_at_limit(scopes, most))

    def _run_task(self) -> None:
        thread = threading.current_thread()
        with surviving_errors(self.app), databases.using(self._database_of[thread]):
            outbox.run(self.running[thread])
        del self.running[thread]
        del self._database_of[thread]
        self.woken.set()


@contextmanager
def surviving_errors(app: Flask) -> Iterator[None]:
    """Open an app context in which an error is logged, and does not end the thread.

    The usual cause is that the database is away. The tasks will still be there when it is back.
    """
    try:
        with app.app_context():
            yield
    except Exception:
        log.exception("The outbox could not be read")


def _at_limit(values: Iterable[T], limit: int) -> list[T]:
    """Return the values that occur at least `limit` times."""
    return [value for value, count in Counter(values).items() if count >= limit]
