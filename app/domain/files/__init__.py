"""Saves and reads an organization's files, on disk or in S3.

Every path is relative to the folder of the organization in scope. The files count towards that
organization's quota, are part of its export, and are erased when it is.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import timedelta
from io import SEEK_END
from typing import IO
from uuid import uuid4

from sqlalchemy import and_, delete, update
from sqlalchemy.exc import SQLAlchemyError

from app.adapters import storage
from app.domain import outbox
from app.domain.errors import Refusal
from app.domain.files import usage
from app.domain.files.paths import EXPORTS, WAITING, every, is_temporary, key, safe_filename
from app.domain.files.usage import MB, quota
from app.domain.operations import transaction
from app.i18n import _
from app.models import OutboxTask, db, now

__all__ = [
    "EXPORTS",
    "MB",
    "WAITING",
    "every",
    "export_names",
    "key",
    "names_in_export",
    "provisional",
    "quota",
    "read",
    "remove_folder",
    "safe_filename",
    "save",
    "skipping_saves",
]

PROVISIONAL_FOR = timedelta(hours=1)

Namer = Callable[[], Iterator[tuple[str, str]]]
_NAMERS: list[Namer] = []
_are_saves_skipped = ContextVar("saves_are_skipped", default=False)


def save(path: str, data: bytes | IO[bytes]) -> None:
    """Write a file. If it would pass the quota, this or the next commit raises a `Refusal`."""
    storage_key = key(path)
    if _are_saves_skipped.get():
        return
    if is_temporary(path):
        storage.put(storage_key, data)
        return
    old_size = storage.size(storage_key)
    new_size = _length(data)
    if new_size is not None and new_size > old_size:
        usage.require_room(new_size - old_size)
    storage.put(storage_key, data)
    if new_size is None:
        new_size = storage.size(storage_key)

    change = usage.pending_change()
    change.growth += new_size - old_size
    if not old_size:
        change.new_keys.append(storage_key)
    usage.measure_soon()


@contextmanager
def skipping_saves() -> Iterator[None]:
    """Have `save` do nothing inside the block, for a rehearsal. No rollback undoes a file."""
    token = _are_saves_skipped.set(True)
    try:
        yield
    finally:
        _are_saves_skipped.reset(token)


@contextmanager
def provisional(folder: str) -> Iterator[Callable[[], None]]:
    """Save files before their row exists, and have them removed if the row never comes.

    This yields a function, `keep`, to call in the row's transaction. Until that commits, a task
    to remove the folder stays queued, so even a process that is killed leaves nothing behind.
    """
    removal_id = uuid4()
    with transaction():
        removal = remove_folder.enqueue_in(PROVISIONAL_FOR, folder, is_counted=False)
        removal.id = removal_id
    has_not_started = and_(
        OutboxTask.id == removal_id, OutboxTask.attempts == 0, OutboxTask.leased_until.is_(None)
    )

    def keep() -> None:
        cancelled = delete(OutboxTask).where(has_not_started).returning(OutboxTask.id)
        if db.session.scalar(cancelled) is None:
            raise Refusal(_("That took so long that the files have been removed. Try again."))

    growth_before = usage.pending_change().growth
    try:
        yield keep
    except Exception:
        usage.pending_change().growth = growth_before
        # Remove the files now. If even this fails, they still go within the hour.
        with suppress(SQLAlchemyError), transaction():
            db.session.execute(update(OutboxTask).where(has_not_started).values(run_at=now()))
        raise


def read(path: str) -> tuple[Iterator[bytes], int]:
    """Return the file's contents in pieces, and its size. This may raise FileNotFoundError."""
    return storage.get(key(path))


@outbox.task(usage.REMOVAL_TASK)
def remove_folder(path: str, is_counted: bool = True) -> None:
    """Remove a folder. Enqueue this as you delete its row, so that the files go only if that does.

    `is_counted` is False for files that were never added to the organization's usage.
    """
    freed = sum(size for _path, size in every(path)) if is_counted else 0
    storage.delete_folder(key(path))
    usage.pending_change().growth -= freed


def names_in_export(namer: Namer) -> Namer:
    """Register a function that yields pairs of a stored path and its path in an export."""
    _NAMERS.append(namer)
    return namer


def export_names() -> dict[str, str]:
    """Map each stored path that has another one in an export to that other path."""
    names: dict[str, str] = {}
    for namer in _NAMERS:
        names.update(namer())
    return names


def _length(data: bytes | IO[bytes]) -> int | None:
    """Return the number of bytes to come, or None if only reading them would tell."""
    if isinstance(data, bytes | bytearray | memoryview):
        return len(data)
    try:
        start = data.tell()
        end = data.seek(0, SEEK_END)
    except (AttributeError, OSError):  # as for a generator of pieces
        return None
    data.seek(start)
    return end - start
