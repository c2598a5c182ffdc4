"""Files under keys, in a folder or an S3 bucket, as STORAGE_URL says."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import IO
from urllib.parse import urlsplit
from urllib.request import url2pathname

from flask import current_app
from obstore.store import LocalStore, S3Store

CHUNK_BYTES = 256 * 1024


def put(key: str, data: bytes | IO[bytes]) -> None:
    _store().put(key, data, max_concurrency=2)  # a large file goes in parts of 5 MB, two at a time


def get(key: str) -> tuple[Iterator[bytes], int]:
    """The file in pieces, and its size. Raises FileNotFoundError."""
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


def _store() -> LocalStore | S3Store:
    return _open(current_app.config["STORAGE_URL"])


@lru_cache
def _open(url: str) -> LocalStore | S3Store:
    if url.startswith("s3://"):
        return S3Store.from_url(url)  # credentials, region and endpoint come from AWS_*
    return LocalStore(url2pathname(urlsplit(url).path), mkdir=True, automatic_cleanup=True)
