"""A cache whose entries belong to the organization in scope.

`functools.cache` knows nothing of the scope, so it would give one organization another's answer.
"""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from functools import update_wrapper
from typing import Generic, NamedTuple, ParamSpec, TypeVar
from uuid import UUID

from sqlalchemy import Row

from app.models import Base
from app.models.readers import current_reader
from app.models.tenant import current_organization_id

P = ParamSpec("P")
T = TypeVar("T")


class _Key(NamedTuple):
    organization_id: UUID
    reader: Hashable
    arguments: Hashable


class CachedFunction(Generic[P, T]):
    """What `@organization_cache()` makes of a function."""

    def __init__(self, function: Callable[P, T], seconds: float, max_entries: int) -> None:
        update_wrapper(self, function)
        self._function = function
        self._seconds = seconds
        self._max_entries = max_entries
        # Each answer with the time at which it expires, the oldest first.
        self._entries: OrderedDict[_Key, tuple[T, float]] = OrderedDict()
        self._times_cleared = 0
        self._lock = threading.Lock()

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T:
        key = _Key(current_organization_id(), _reader_as_key(), (args, frozenset(kwargs.items())))
        with self._lock:
            self._drop_old_entries()
            if key in self._entries:
                return self._entries[key][0]
            times_cleared = self._times_cleared
        answer = self._function(*args, **kwargs)
        _require_plain(answer)
        with self._lock:
            if times_cleared == self._times_cleared:  # if not, the answer may be stale already
                self._entries.pop(key, None)
                self._entries[key] = (answer, time.monotonic() + self._seconds)
                self._drop_old_entries()
        return answer

    def clear(self) -> None:
        """Forget the answers of the organization in scope, in this process."""
        organization_id = current_organization_id()
        with self._lock:
            self._times_cleared += 1
            for key in [key for key in self._entries if key.organization_id == organization_id]:
                del self._entries[key]

    def _drop_old_entries(self) -> None:
        while self._entries:
            _, expires_at = next(iter(self._entries.values()))
            if expires_at > time.monotonic() and len(self._entries) <= self._max_entries:
                break
            self._entries.popitem(last=False)


def organization_cache(
    seconds: float = 60, max_entries: int = 1000
) -> Callable[[Callable[P, T]], CachedFunction[P, T]]:
    """Remember a function's answers for a while, by its arguments, the scope and who is reading.

    Each process has its own entries, and drops the oldest when it has more than `max_entries`.
    """
    if callable(seconds):
        raise TypeError("Write @organization_cache() with its brackets.")
    return lambda function: CachedFunction(function, seconds, max_entries)


def _reader_as_key() -> Hashable:
    """Those who see every row share their answers. Anyone else has their own."""
    reader = current_reader()
    return reader and (reader.sight, reader.member_id, frozenset(reader.in_hand.values()))


def _require_plain(answer: object) -> None:
    """Refuse a row, which belongs to one request's session, and an iterator, which runs out."""
    if isinstance(answer, Base | Iterator):
        raise TypeError(
            f"A {type(answer).__name__} cannot be cached. Return plain values, such as numbers, "
            "texts, ids, or lists of them."
        )
    if isinstance(answer, dict):
        answer = list(answer.values())
    if isinstance(answer, list | tuple | set | frozenset | Row):
        for part in answer:
            _require_plain(part)
