"""Files under keys, in a folder or an S3 bucket, as STORAGE_URL says."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import IO, TYPE_CHECKING
from urllib.parse import urlsplit
from urllib.request import url2pathname

from flask import current_app

if TYPE_CHECKING:
    from obstore.store import LocalStore, S3Store

CHUNK_BYTES = 256 * 1024
# The library's own retries would hold a request for three minutes.
RETRIES, PATIENCE = 3, timedelta(seconds=10)


class Unavailable(Exception):
    """The bucket does not answer, or the disk is full."""


def put(key: str, data: bytes | IO[bytes]) -> None:
    with _reaching():  # a large file goes in parts of 5 MB, two at a time
        _store().put(key, data, max_concurrency=2)


def get(key: str) -> tuple[Iterator[bytes], int]:
    """The file in pieces, and its size. Raises FileNotFoundError."""
    with _reaching():
        found = _store().get(key)
    size = found.meta["size"]
    return (bytes(chunk) for chunk in found.stream(CHUNK_BYTES)), size


def sizes(folder: str) -> Iterator[tuple[str, int]]:
    for batch in _store().list(folder):
        yield from ((item["path"], item["size"]) for item in batch)


def keys(folder: str) -> Iterator[str]:
    return (key for key, _ in sizes(folder))


def delete_folder(folder: str) -> None:
    for key in keys(folder):
        with suppress(FileNotFoundError):  # a folder raises on a missing key; S3 does not
            _store().delete(key)
    if root := _local_root(current_app.config["STORAGE_URL"]):
        # A process that was killed leaves a half-written file, which no listing shows.
        shutil.rmtree(root / folder.strip("/"), ignore_errors=True)


@contextmanager
def _reaching() -> Iterator[None]:
    from obstore.exceptions import GenericError

    try:
        yield
    except GenericError as error:
        raise Unavailable(str(error)) from error


def _store() -> "LocalStore | S3Store":
    return _open(current_app.config["STORAGE_URL"])


@lru_cache
def _open(url: str) -> "LocalStore | S3Store":
    from obstore.store import LocalStore, S3Store

    if root := _local_root(url):
        return LocalStore(root, mkdir=True, automatic_cleanup=True)
    # Credentials, region and endpoint come from AWS_*.
    return S3Store.from_url(url, retry_config={"max_retries": RETRIES, "retry_timeout": PATIENCE})


def _local_root(url: str) -> Path | None:
    return None if url.startswith("s3://") else Path(url2pathname(urlsplit(url).path))
