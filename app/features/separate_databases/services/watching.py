"""Tells a worker which organizations' databases have work, without opening the quiet ones.

A commit changes the database's file or its log, in whichever process. So the worker looks into a
database only if one of the two has changed, or if a task or a job that it saw there has fallen due.
"""

import logging
import time
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

from flask import current_app
from sqlalchemy import case, func, select
from sqlalchemy.exc import SQLAlchemyError

from app.domain.outbox import Priority
from app.domain.upkeep import jobs, worker
from app.features.separate_databases import settings
from app.features.separate_databases.models import IS_CLOSED
from app.features.separate_databases.services import fence, finding
from app.models import OutboxTask, databases, db, now
from app.models.databases import Closed, Database

log = logging.getLogger(__name__)

ROUND_SECONDS = 0.5  # those that a round does not reach wait for the next
# A commit is visible a moment after it has changed the file, so one more look follows this late.
SETTLING_SECONDS = 3
AFTER_A_FAILURE = timedelta(minutes=1)
AT_THE_LATEST = timedelta(hours=1)


@dataclass
class _Watch:
    next_round: float = 0
    # When each database was last looked into, and when it has to be again even if it is quiet.
    looks: dict[Database, tuple[float, datetime]] = field(default_factory=dict)


def with_due_tasks() -> dict[Database, set[int]]:
    if not settings.is_in_use():
        return {}
    watch: _Watch = current_app.extensions.setdefault("separate_watch", _Watch())
    due: dict[Database, set[int]] = {}
    if time.monotonic() >= watch.next_round:
        due = _go_round(watch)
        watch.next_round = time.monotonic() + worker.POLL_SECONDS - ROUND_SECONDS
    while fence.with_new_tasks:
        due[fence.with_new_tasks.pop()] = set(Priority)
    return due


def _go_round(watch: _Watch) -> dict[Database, set[int]]:
    in_use = [
        each.own_database for each in finding.separate_places() if each.state not in IS_CLOSED
    ]
    watch.looks = {each: watch.looks[each] for each in in_use if each in watch.looks}
    changed_at = {database: _changed_at(database.file) for database in in_use}

    def needs_a_look(database: Database) -> bool:
        looked_at, again_at = watch.looks.get(database, (0, now()))
        return changed_at[database] > looked_at - SETTLING_SECONDS or again_at <= now()

    # The newest change comes first, since somebody may be waiting for its mail. Then come those
    # that have waited longest, so that the busy ones cannot keep the others out for good.
    waiting = sorted(filter(needs_a_look, in_use), key=lambda each: -changed_at[each])
    longest = sorted(waiting, key=lambda each: watch.looks.get(each, (0,))[0])
    deadline = time.monotonic() + ROUND_SECONDS
    due = {}
    for database in dict.fromkeys(
        each for pair in zip(waiting, longest, strict=True) for each in pair
    ):
        if time.monotonic() > deadline:
            break
        looked_at = time.time()
        due[database], again_at = _look_into(database)
        watch.looks[database] = (looked_at, again_at)
    return {database: priorities for database, priorities in due.items() if priorities}


def _look_into(database: Database) -> tuple[set[int], datetime]:
    """Queue its due jobs. Return the priorities of its due tasks, and when more will be due."""
    leased_until = OutboxTask.leased_until
    free_at = case((leased_until > OutboxTask.run_at, leased_until), else_=OutboxTask.run_at)
    earliest = select(OutboxTask.priority, func.min(free_at)).filter_by(failed_at=None)
    try:
        with databases.using(database):
            jobs.start_due(waiting=False)
            times = dict(db.session.execute(earliest.group_by(OutboxTask.priority)).all())
            next_job_at = jobs.next_due_at() or now() + AT_THE_LATEST
    except (Closed, SQLAlchemyError) as error:
        log.error(
            "The tasks of %s cannot be read: %s", database.slug, getattr(error, "orig", error)
        )
        return set(), now() + AFTER_A_FAILURE
    finally:
        db.session.close()
    due = {priority for priority, moment in times.items() if moment <= now()}
    return due, min([next_job_at, now() + AT_THE_LATEST, *times.values()])


def _changed_at(file: Path) -> float:
    """Return when it was last written to. A reader makes a log too, but leaves that empty."""
    latest = 0.0
    for path in (file, Path(f"{file}-wal")):
        with suppress(FileNotFoundError):
            facts = path.stat()
            latest = max(latest, facts.st_mtime if facts.st_size else 0)
    return latest
