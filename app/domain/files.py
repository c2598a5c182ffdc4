"""An organization's files. Paths are relative to the organization in scope, and go when it does."""

from collections.abc import Iterator
from datetime import timedelta
from typing import IO

from sqlalchemy import select, update

from app.adapters import storage
from app.domain import outbox
from app.models import Organization, OutboxTask, db, now
from app.tenancy import current_organization_id

EXPORTS = "_exports"  # the folder of copies, which do not count as the organization's own
MEASURE_AFTER = timedelta(seconds=30)


def save(path: str, data: bytes | IO[bytes]) -> None:
    storage.put(key(path), data)
    _measure_soon()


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
