"""An organization's files. Paths are relative to the organization in scope, and go when it does."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import IO
from uuid import uuid4

from sqlalchemy import delete, select, update
from sqlalchemy.exc import SQLAlchemyError

from app.adapters import storage
from app.domain import outbox
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.models import Organization, OutboxTask, db, now
from app.tenancy import current_organization_id

EXPORTS = "_exports"  # the folder of copies, which do not count as the organization's own
MEASURE_AFTER, SWEEP_AFTER = timedelta(seconds=30), timedelta(hours=1)


def save(path: str, data: bytes | IO[bytes]) -> None:
    storage.put(key(path), data)
    _measure_soon()


@contextmanager
def provisional(folder: str) -> Iterator[Callable[[], None]]:
    """For files that are saved before their row. Call what it yields in the row's transaction.

    Until that commits, the folder's removal stays queued, so even a killed process leaves nothing.
    """
    with transaction():
        removal = remove_folder.enqueue(folder)
        removal.id, removal.run_at = (removal_id := uuid4()), now() + SWEEP_AFTER
    unstarted = (OutboxTask.id == removal_id) & (OutboxTask.attempts == 0)

    def keep() -> None:
        if not db.session.scalar(delete(OutboxTask).where(unstarted).returning(OutboxTask.id)):
            raise Refusal("That took so long that the files have been removed. Try again.")

    try:
        yield keep
    except Exception:
        with suppress(SQLAlchemyError), transaction():  # if this fails too, it only comes later
            db.session.execute(update(OutboxTask).where(unstarted).values(run_at=now()))
        raise


def read(path: str) -> tuple[Iterator[bytes], int]:
    """The file in pieces, and its size. Raises FileNotFoundError."""
    return storage.get(key(path))


def every(*, with_exports: bool = False) -> Iterator[tuple[str, int]]:
    """Each file's path and size."""
    for found, size in storage.sizes(key("")):
        path = found.removeprefix(key(""))
        if with_exports or not path.startswith(f"{EXPORTS}/"):
            yield path, size


@outbox.task("files.remove_folder")
def remove_folder(path: str) -> None:
    """Enqueue this beside the delete of the row, so that files go only once the row has."""
    storage.delete_folder(key(path))
    _measure_soon()


def key(path: str) -> str:
    if ".." in path.split("/"):
        raise ValueError(f"{path!r} leads out of the organization's folder.")
    return f"organizations/{current_organization_id()}/{path}"


@outbox.task("files.measure")
def _measure() -> None:
    total = sum(size for _, size in every())
    own = update(Organization).filter_by(id=current_organization_id())
    db.session.execute(own.values(storage_bytes=total))


def _measure_soon() -> None:
    """For the console, without listing a bucket on each view or after each of many uploads."""
    topic = f"measure:{current_organization_id()}"
    if any(getattr(row, "topic", None) == topic for row in db.session.new):
        return
    waiting = select(OutboxTask.id).filter_by(topic=topic, leased_until=None).limit(1)
    with db.session.no_autoflush:  # a flush would take SQLite's write lock for the whole upload
        if db.session.scalar(waiting) is None:
            task = _measure.enqueue()
            task.topic, task.run_at = topic, now() + MEASURE_AFTER
