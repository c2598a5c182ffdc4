"""Responses that are files."""

import re
from collections.abc import Callable, Iterable, Iterator
from tempfile import TemporaryFile
from urllib.parse import quote

from anyascii import anyascii
from flask import Response, abort, request
from werkzeug.wsgi import FileWrapper

from app.domain import stored_files
from app.models.stored_files import StoredFile
from app.web import spreadsheets, workbooks
from app.web.spreadsheets import Cell as Cell

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def private_file(
    read: Callable[[], tuple[Iterator[bytes], int]],
    mimetype: str,
    etag: str,
    save_as: str | None = None,
) -> Response:
    """Serve a file that `read` returns as its pieces and its size.

    The browser may keep the file, but has to ask before each use, so access is always checked.
    """
    if request.if_none_match.contains_weak(etag):
        response = Response(status=304)
    else:
        chunks, size = read()
        response = Response(chunks, mimetype=mimetype)
        response.content_length = size
    response.set_etag(etag)
    response.headers["Cache-Control"] = "private, no-cache"
    return as_attachment(response, save_as) if save_as else response


def download(stored: StoredFile | None) -> Response:
    """Serve a row's file as an attachment of no known type, so that a browser never runs it."""
    if stored is None:
        abort(404)
    try:
        response = private_file(
            lambda: stored_files.read(stored),
            mimetype="application/octet-stream",
            etag=str(stored.id),
            save_as=stored.name,
        )
    except FileNotFoundError:
        abort(404)
    response.headers["Content-Security-Policy"] = "default-src 'none'; sandbox"
    return response


def csv_file(filename: str, rows: Iterable[Iterable[Cell]]) -> Response:
    """Stream the rows, which may come from a query, as the reader's spreadsheet expects them.

    No cell runs as a formula.
    """
    chunks = spreadsheets.csv_chunks(rows, spreadsheets.reader_signs())
    return as_attachment(Response(chunks, mimetype="text/csv"), filename)


def xlsx_file(filename: str, rows: Iterable[Iterable[Cell]]) -> Response:
    """Serve the rows as an Excel workbook. The first has the headings. No cell runs as a formula.

    It raises a `Refusal` if a sheet cannot hold them.
    """
    file = TemporaryFile()  # noqa: SIM115 (the response closes it)
    try:
        workbooks.write(file, rows)
    except BaseException:
        file.close()
        raise
    size = file.tell()
    file.seek(0)
    response = Response(FileWrapper(file), mimetype=XLSX)
    response.content_length = size
    return as_attachment(response, filename)


def as_attachment(response: Response, filename: str) -> Response:
    """Have the browser save the response under this name, without the signs that Windows bars."""
    filename = re.sub(r'[\\/:*?"<>|]', "_", filename)
    ascii_name = re.sub(r"[^\w .()-]", "_", anyascii(filename))  # for clients that know no other
    response.headers["Content-Disposition"] = (
        f"attachment; filename=\"{ascii_name}\"; filename*=UTF-8''{quote(filename, safe='')}"
    )
    return response
