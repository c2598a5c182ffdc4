"""Takes many rows through their services, in transactions so short that nobody else waits.

docs/jobs.md is the manual.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Generic, TypeVar

from sqlalchemy import update
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm.exc import ObjectDeletedError, StaleDataError
from werkzeug.exceptions import NotFound

from app.adapters import storage
from app.domain import on_behalf, outbox, signals, unique_texts
from app.domain.errors import Refusal
from app.domain.operations import give_way, lock, transaction
from app.i18n import _
from app.models import Organization, db
from app.models.engine import is_outage
from app.tenancy import PermissionDenied, current_organization_id
from app.tenancy.actors import OwnerRequired
from app.tenancy.gate import RuleNotMet

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")

BATCH_SECONDS = 0.4  # after this, a transaction takes no further item
MAX_BATCH = 1000  # items in one transaction
MAX_GROUP = 50  # items in one savepoint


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
    worker = _Worker(work)
    with unique_texts.remembered():
        waiting = deque(islice(source, MAX_BATCH))
        while waiting:
            with transaction():
                _begin()
                with db.session.begin_nested() as writes:
                    outcomes = worker.take_a_batch(waiting)
                    if rehearse:
                        writes.rollback()
                record(outcomes)
            committed_at = time.monotonic()
            waiting.extend(islice(source, MAX_BATCH - len(waiting)))
            if waiting:
                give_way(since=committed_at)
                outbox.pause_if_needed()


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

    def __init__(self, work: Callable[[Item], Result]) -> None:
        self._work = work
        self._group_size = 1
        self._logged: set[type[Exception]] = set()

    def take_a_batch(self, waiting: deque[Item]) -> list[Outcome[Item, Result]]:
        """Take items off the front until the time is up, and return their outcomes."""
        deadline = time.monotonic() + BATCH_SECONDS
        outcomes: list[Outcome[Item, Result]] = []
        while waiting:
            outcomes += self._take_a_group(waiting, deadline)
            if outcomes and time.monotonic() >= deadline:
                break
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
