"""An organization's files. Paths are relative to the organization in scope, and go when it does."""

from collections.abc import Iterator

from app.adapters import storage
from app.domain import outbox
from app.tenancy import current_organization_id


def save(path: str, data: bytes) -> None:
    storage.put(_key(path), data)


def read(path: str) -> tuple[Iterator[bytes], int]:
    """The file in pieces, and its size. Raises FileNotFoundError."""
    return storage.get(_key(path))


@outbox.task("files.remove_folder")
def remove_folder(path: str) -> None:
    """Enqueue this beside the delete of the row, so that files go only once the row has."""
    storage.delete_folder(_key(path))


def _key(path: str) -> str:
    if ".." in path.split("/"):
        raise ValueError(f"{path!r} leads out of the organization's folder.")
    return f"organizations/{current_organization_id()}/{path}"
