"""Takes many rows through their services, in transactions so short that nobody else waits.

docs/jobs.md is the manual.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import islice
from typing import Generic, TypeVar

from sqlalchemy import update
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm.exc import ObjectDeletedError, StaleDataError
from werkzeug.exceptions import NotFound

from app.adapters import storage
from app.domain import files, on_behalf, outbox, signals, unique_texts
from app.domain.errors import Refusal
from app.domain.operations import GIVE_WAY_SECONDS, give_way, lock, transaction
from app.i18n import _
from app.models import Organization, db
from app.models.base import held_open
from app.models.engine import is_outage
from app.tenancy import PermissionDenied, current_organization_id
from app.tenancy.actors import OwnerRequired
from app.tenancy.gate import RuleNotMet

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")

BATCH_SECONDS = 0.33  # after this, a transaction takes no further item
MAX_BATCH = 1000  # items in one transaction
MAX_GROUP = 50  # items in one savepoint
# SQLite has one writer. If each long job rested by itself, two of them would fill each other's
# rests. So they all go by the clock, and rest together in the last part of each round.
ROUND_SECONDS = 0.5
REST_SECONDS = 0.17


@dataclass(frozen=True)
class Outcome(Generic[Item, Result]):
    """What has become of one item: what `work` has returned, or else why it was refused."""

    item: Item
    result: Result | None = None
    refusal: Refusal | None = None


def take(
    items: Iterable[Item],
    work: Callable[[Item], Result],
    record: Callable[[list[Outcome[Item, Result]]], None],
    *,
    rehearse: bool = False,
) -> None:
    """Call `work` for each item, many to a transaction, and `record` just before each commit.

    An item that is refused, or fails, is undone alone. To that end, the items just before it may be
    undone and worked again, so `work` must change nothing but the database. With `rehearse`, all
    that `work` has written is undone before `record` is called.

    In a task, it can end the run between two transactions by raising `outbox.Paused`. The task then
    runs again, so it has to go on from what `record` has stored.
    """
    source = iter(items)
    worker = _Worker(work, rehearse)
    is_first = True  # a few items go at once, whatever the clock says
    with unique_texts.remembered():
        waiting = deque(islice(source, MAX_BATCH))
        while waiting:
            with transaction():
                _begin()
                began_at = time.monotonic()
                seconds = BATCH_SECONDS if is_first else min(BATCH_SECONDS, _seconds_until_rest())
                record(worker.take_a_batch(waiting, deadline=began_at + seconds))
            committed_at = time.monotonic()
            is_first = False
            waiting.extend(islice(source, MAX_BATCH - len(waiting)))
            if waiting:
                _rest(began_at, committed_at)
                outbox.pause_if_needed()


def _seconds_until_rest() -> float:
    """Return how much of this round is left for work. During the rest, that is negative."""
    if db.engine.dialect.name != "sqlite":
        return BATCH_SECONDS
    return ROUND_SECONDS - REST_SECONDS - time.time() % ROUND_SECONDS


def _rest(began_at: float, committed_at: float) -> None:
    if committed_at - began_at > GIVE_WAY_SECONDS:  # a slow item may have taken up the whole rest
        give_way(since=committed_at)
    left = _seconds_until_rest()
    if left < 0:
        time.sleep(max(0, REST_SECONDS + left))


def _begin() -> None:
    """Take the locks for a batch, and make sure that it may still be done."""
    organization_id = current_organization_id()
    lock(Organization, organization_id)  # so that no role changes before the commit
    outbox.hold_lease()
    # A request has checks that run before its first write. No savepoint must undo those.
    db.session.execute(
        update(Organization).filter_by(id=organization_id).values(name=Organization.name)
    )
    db.session.expire_all()
    if on_behalf.have_rights_changed():
        outbox.pause()  # the task's next run has the present rights, or learns why it has none
        raise on_behalf.NoLongerAllowed(_("Your role has just changed. Try again."))
    unique_texts.catch_up()


class _Worker(Generic[Item, Result]):
    """Works items in groups, since a savepoint for each would cost as much as the item itself.

    The groups grow while all goes well, and begin again at one item after a refusal.
    """

    def __init__(self, work: Callable[[Item], Result], is_rehearsal: bool) -> None:
        self._work = work
        self._is_rehearsal = is_rehearsal
        self._group_size = 1
        self._logged: set[type[Exception]] = set()

    def take_a_batch(self, waiting: deque[Item], deadline: float) -> list[Outcome[Item, Result]]:
        """Take items off the front until the time is up, but at least one."""
        outcomes: list[Outcome[Item, Result]] = []
        for_files = files.skipping_saves() if self._is_rehearsal else nullcontext()
        with db.session.begin_nested() as writes, held_open(), for_files:
            while waiting and (not outcomes or time.monotonic() < deadline):
                outcomes += self._take_a_group(waiting, deadline)
            if self._is_rehearsal:
                writes.rollback()
        return outcomes

    def _take_a_group(self, waiting: deque[Item], deadline: float) -> list[Outcome[Item, Result]]:
        """If one of several items fails, leave them all waiting, to be tried in smaller groups."""
        tried: list[Item] = []
        results: list[Result] = []
        try:
            with db.session.begin_nested():
                while waiting and len(tried) < self._group_size:
                    tried.append(waiting.popleft())
                    results.append(self._work(tried[-1]))
                    if time.monotonic() >= deadline:
                        break
                db.session.flush()
                signals.items_written.send(None)
        except Exception as error:
            if _is_outage(error):
                raise
            self._group_size = 1
            if len(tried) == 1:
                return [Outcome(tried[0], refusal=self._refusal_for(error))]
            waiting.extendleft(reversed(tried))
            return []
        self._group_size = min(2 * self._group_size, MAX_GROUP)
        return [Outcome(item, result) for item, result in zip(tried, results, strict=True)]

    def _refusal_for(self, error: Exception) -> Refusal:
        if isinstance(error, Refusal):
            return error.with_traceback(None)  # its frames would keep the item's rows in memory
        if isinstance(error, RuleNotMet | OwnerRequired):
            return Refusal(str(error))
        if isinstance(error, PermissionDenied):
            return Refusal(_("This needs the permission %(name)s.", name=error.permission))
        if isinstance(error, NotFound | ObjectDeletedError | StaleDataError):
            return Refusal(_("This, or something that it needs, has been deleted."))
        if type(error) not in self._logged:  # one bug may fail every item
            self._logged.add(type(error))
            log.error("An item of a batch has failed", exc_info=error)
        return Refusal(_("Something went wrong on our side. The error has been logged."))


def _is_outage(error: Exception) -> bool:
    """Say whether the item is not to blame, so that it has to be tried again later."""
    if isinstance(error, OperationalError):
        return is_outage(error)
    return isinstance(error, storage.Unavailable)
