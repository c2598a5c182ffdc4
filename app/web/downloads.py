"""Responses that are files."""

import re
from collections.abc import Callable, Iterator
from urllib.parse import quote

from anyascii import anyascii
from flask import Response, request


def private_file(
    read: Callable[[], tuple[Iterator[bytes], int]],
    mimetype: str,
    etag: str,
    save_as: str | None = None,
) -> Response:
    """A stored file. The browser keeps it but asks each time, so the gate always has a say."""
    if request.if_none_match.contains_weak(etag):
        response = Response(status=304)
    else:
        chunks, size = read()
        response = Response(chunks, mimetype=mimetype)
        response.content_length = size
    response.set_etag(etag)
    response.headers["Cache-Control"] = "private, no-cache"
    return as_attachment(response, save_as) if save_as else response


def as_attachment(response: Response, filename: str) -> Response:
    filename = re.sub(r'[\\/:*?"<>|]', "_", filename)
    plain = re.sub(r"[^\w .()-]", "_", anyascii(filename))
    response.headers["Content-Disposition"] = (
        f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(filename, safe='')}"
    )
    return response
