"""Has the databases take turns in a lane, so that one's backlog or long write delays no other."""

from collections import deque
from collections.abc import Callable, Collection

from app.domain.outbox.turns import Turns
from app.models import OutboxTask, databases
from app.models.databases import Database
from app.models.engine import is_being_written


class DatabaseTurns:
    """The main database is always in the line. Another is in it until it has no task left."""

    def __init__(self) -> None:
        self._line: dict[Database | None, Turns] = {None: Turns()}
        self._offered: deque[Database] = deque()

    def offer(self, database: Database) -> None:
        """Say that this database has a due task. Any thread may call this."""
        if database not in self._line and database not in self._offered:
            self._offered.append(database)

    def take(
        self, take_here: Callable[[Turns], OutboxTask | None], at_work: Collection[Database | None]
    ) -> tuple[Database | None, OutboxTask] | None:
        """Call `take_here` in one database after another, until it returns a task.

        Those that are `at_work` stay in the line, since their next task may only be waiting.
        """
        while self._offered:
            self._line.setdefault(self._offered.popleft(), Turns())

        for database in list(self._line):
            turns = self._line.pop(database)  # so that one which fails has left the line
            if database is None:
                self._line[None] = turns
            with databases.using(database):
                must_wait = (database or len(self._line) > 1) and is_being_written()
                row = None if must_wait else take_here(turns)
            if row or must_wait or database in at_work:
                self._line[database] = turns
            if row:
                return database, row
        return None
