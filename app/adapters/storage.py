"""Stores files under keys, in a folder or an S3 bucket, as STORAGE_URL says.

Any function raises `Unavailable` if the storage fails.
"""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from flask import Flask, current_app

if TYPE_CHECKING:
    from obstore.store import LocalStore, S3Store

CHUNK_BYTES = 256 * 1024
# The library's own retries would hold a request for three minutes.
MAX_RETRIES = 3
RETRY_TIMEOUT = timedelta(seconds=10)
# Its `timeout` covers the whole body, which is read as slowly as the visitor reads it. So that one
# is long, and `read_timeout` ends a connection that has gone silent.
TIMEOUTS = {"timeout": "24h", "read_timeout": "30s"}
# The library takes these from AWS_* variables only if it is given no options at all.
CLIENT_OPTIONS = [
    "allow_http",
    "allow_invalid_certificates",
    "connect_timeout",
    "http1_only",
    "http2_only",
    "pool_idle_timeout",
    "pool_max_idle_per_host",
    "proxy_ca_certificate",
    "proxy_excludes",
    "proxy_url",
    "read_timeout",
    "timeout",
    "user_agent",
]


class Unavailable(Exception):
    """The bucket does not answer or refuses us, or the disk is full."""


def init_app(app: Flask, present_url: Callable[[], str]) -> None:
    """`present_url` returns STORAGE_URL, or what takes its place for the work at hand."""
    app.extensions["storage_url"] = present_url


def put(key: str, data: bytes | IO[bytes]) -> None:
    """Store a file. Once this returns, the file outlasts a power cut."""
    with _as_unavailable():
        _store().put(key, data, max_concurrency=2)  # a large file goes in parts of 5 MB
        if root := _local_root(_url()):
            _flush_to_disk(root, key)


def get(key: str) -> tuple[Iterator[bytes], int]:
    """Return the file in pieces, and its size. Raises FileNotFoundError."""
    with _as_unavailable():
        found = _store().get(key)
    size = found.meta["size"]
    return (bytes(chunk) for chunk in found.stream(CHUNK_BYTES)), size


def size(key: str) -> int:
    """Return the file's size in bytes, or 0 if there is no such file."""
    with suppress(FileNotFoundError), _as_unavailable():
        return _store().head(key)["size"]
    return 0


def sizes(folder: str) -> Iterator[tuple[str, int]]:
    """Yield the key and the size of every file under a folder."""
    with _as_unavailable():
        for batch in _store().list(folder):
            for item in batch:
                yield item["path"], item["size"]


def keys(folder: str) -> Iterator[str]:
    """Yield the key of every file under a folder."""
    return (key for key, _size in sizes(folder))


def delete(key: str) -> None:
    """Delete a file if it is there. A folder raises on a missing key, though S3 does not."""
    with suppress(FileNotFoundError), _as_unavailable():
        _store().delete(key)


def delete_folder(folder: str) -> None:
    """Delete every file under a folder."""
    for key in keys(folder):
        delete(key)
    if root := _local_root(_url()):
        # A process that was killed leaves a half-written file, which no listing shows.
        shutil.rmtree(root / folder.strip("/"), ignore_errors=True)


@contextmanager
def _as_unavailable() -> Iterator[None]:
    """Turn each failure of the library's, other than a missing file, into `Unavailable`."""
    from obstore.exceptions import GenericError, PermissionDeniedError, UnauthenticatedError

    try:
        yield
    except FileNotFoundError:
        raise
    except (GenericError, PermissionDeniedError, UnauthenticatedError, OSError) as error:
        raise Unavailable(str(error)) from error


def _flush_to_disk(root: Path, key: str) -> None:
    """Flush the file, and each folder on the way to it, since any of those may be new."""
    file = root / key
    _fsync(file, os.O_RDWR)
    if os.name != "nt":  # Windows cannot open a folder
        for folder in file.relative_to(root).parents:
            _fsync(root / folder, os.O_RDONLY)


def _fsync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _store() -> "LocalStore | S3Store":
    return _open(_url())


def _url() -> str:
    return str(current_app.extensions["storage_url"]())


@lru_cache
def _open(url: str) -> "LocalStore | S3Store":
    from obstore.store import LocalStore, S3Store

    if root := _local_root(url):
        return LocalStore(root, mkdir=True, automatic_cleanup=True)
    options: Any = dict(TIMEOUTS)
    for name in CLIENT_OPTIONS:
        if value := os.environ.get(f"AWS_{name.upper()}"):
            options[name] = value
    # The library itself reads the credentials, the region and the endpoint from AWS_*.
    return S3Store.from_url(
        url,
        client_options=options,
        retry_config={"max_retries": MAX_RETRIES, "retry_timeout": RETRY_TIMEOUT},
    )


def _local_root(url: str) -> Path | None:
    """Return the folder that STORAGE_URL names, or None if it names a bucket."""
    return None if url.startswith("s3://") else Path(url2pathname(urlsplit(url).path))
