"""Static files: a fingerprint in each URL, so that it can be cached for good, and compression."""

import gzip
import hashlib
from functools import lru_cache
from pathlib import Path

from flask import Flask, Response, current_app, request
from werkzeug.security import safe_join

from app.tenancy.access import is_static

FOR_GOOD = "public, max-age=31536000, immutable"
COMPRESSIBLE = (".css", ".js", ".json", ".map", ".svg", ".txt")


def init_app(app: Flask) -> None:
    app.after_request(_finish)


def fingerprint(app: Flask, endpoint: str, filename: str) -> str | None:
    path = _path(app, endpoint, filename)
    try:
        return _fingerprint(path, path.stat().st_mtime_ns) if path else None
    except (OSError, ValueError):  # no such file
        return None


def is_static_request() -> bool:
    return request.url_rule is not None and is_static(current_app, request.url_rule)


def _finish(response: Response) -> Response:
    if not is_static_request() or response.status_code not in (200, 304):
        return response
    where = current_app, str(request.endpoint), (request.view_args or {})["filename"]
    # Halfway through a deploy, this node may have an older file than the page asks for.
    if request.args.get("v", "") == fingerprint(*where):
        response.headers["Cache-Control"] = FOR_GOOD
    if (path := _path(*where)) and path.suffix in COMPRESSIBLE and path.is_file():
        response.vary.add("Accept-Encoding")
        if response.status_code == 200 and request.accept_encodings["gzip"]:
            response.close()
            response.direct_passthrough, response.content_encoding = False, "gzip"
            response.set_data(_compressed(path, path.stat().st_mtime_ns))
            response.set_etag(str(response.get_etag()[0]), weak=True)
    return response


def _path(app: Flask, endpoint: str, filename: str) -> Path | None:
    return _joined(app.blueprints.get(endpoint.rpartition(".")[0], app).static_folder, filename)


@lru_cache(maxsize=256)
def _joined(folder: str | None, filename: str) -> Path | None:
    joined = folder and safe_join(folder, filename)
    return Path(joined) if joined else None


@lru_cache(maxsize=256)
def _fingerprint(path: Path, changed_at: int) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:12]


@lru_cache(maxsize=64)
def _compressed(path: Path, changed_at: int) -> bytes:
    return gzip.compress(path.read_bytes(), mtime=0)
