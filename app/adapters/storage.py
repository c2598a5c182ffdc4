"""Files under keys, in a folder or an S3 bucket, as STORAGE_URL says."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from flask import current_app

if TYPE_CHECKING:
    from obstore.store import LocalStore, S3Store

CHUNK_BYTES = 256 * 1024
# The library's own retries would hold a request for three minutes.
RETRIES, PATIENCE = 3, timedelta(seconds=10)
# The library's one time-out covers the whole body, which is read as slowly as the visitor reads it.
SILENCE, WHOLE_BODY = "30s", "24h"
CLIENT_OPTIONS = [
    *("allow_http", "allow_invalid_certificates", "http1_only", "http2_only", "user_agent"),
    *("proxy_url", "proxy_ca_certificate", "proxy_excludes", "pool_max_idle_per_host"),
    *("timeout", "read_timeout", "connect_timeout", "pool_idle_timeout"),
]


class Unavailable(Exception):
    """The bucket does not answer or refuses us, or the disk is full."""


def put(key: str, data: bytes | IO[bytes]) -> None:
    """Once this returns, the file outlasts a power cut."""
    with _reaching():  # a large file goes in parts of 5 MB, two at a time
        _store().put(key, data, max_concurrency=2)
        if root := _local_root(current_app.config["STORAGE_URL"]):
            _sync(root, key)


def get(key: str) -> tuple[Iterator[bytes], int]:
    """The file in pieces, and its size. Raises FileNotFoundError."""
    with _reaching():
        found = _store().get(key)
    size = found.meta["size"]
    return (bytes(chunk) for chunk in found.stream(CHUNK_BYTES)), size


def size(key: str) -> int:
    """0 if there is no such file."""
    with suppress(FileNotFoundError), _reaching():
        return _store().head(key)["size"]
    return 0


def sizes(folder: str) -> Iterator[tuple[str, int]]:
    with _reaching():
        for batch in _store().list(folder):
            yield from ((item["path"], item["size"]) for item in batch)


def keys(folder: str) -> Iterator[str]:
    return (key for key, _ in sizes(folder))


def delete(key: str) -> None:
    with suppress(FileNotFoundError), _reaching():  # a folder raises on a missing key; S3 does not
        _store().delete(key)


def delete_folder(folder: str) -> None:
    for key in keys(folder):
        delete(key)
    if root := _local_root(current_app.config["STORAGE_URL"]):
        # A process that was killed leaves a half-written file, which no listing shows.
        shutil.rmtree(root / folder.strip("/"), ignore_errors=True)


@contextmanager
def _reaching() -> Iterator[None]:
    from obstore.exceptions import GenericError, PermissionDeniedError, UnauthenticatedError

    try:
        yield
    except FileNotFoundError:
        raise
    except (GenericError, PermissionDeniedError, UnauthenticatedError, OSError) as error:
        raise Unavailable(str(error)) from error


def _sync(root: Path, key: str) -> None:
    """The file, and each folder on the way to it, any of which may be new."""
    file = root / key
    folders = [] if os.name == "nt" else [root / each for each in file.relative_to(root).parents]
    for path in (file, *folders):
        descriptor = os.open(path, os.O_RDWR if path == file else os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _store() -> "LocalStore | S3Store":
    return _open(current_app.config["STORAGE_URL"])


@lru_cache
def _open(url: str) -> "LocalStore | S3Store":
    from obstore.store import LocalStore, S3Store

    if root := _local_root(url):
        return LocalStore(root, mkdir=True, automatic_cleanup=True)
    # Credentials, region and endpoint come from AWS_*. These others would, were none given here.
    given = {name: os.environ.get(f"AWS_{name.upper()}") for name in CLIENT_OPTIONS}
    options: Any = {"read_timeout": SILENCE, "timeout": WHOLE_BODY}
    return S3Store.from_url(
        url,
        client_options=options | {name: value for name, value in given.items() if value},
        retry_config={"max_retries": RETRIES, "retry_timeout": PATIENCE},
    )


def _local_root(url: str) -> Path | None:
    return None if url.startswith("s3://") else Path(url2pathname(urlsplit(url).path))
