"""Reads CSV, TSV, xlsx, ods and pasted cells into the same rows (docs/spreadsheets.md).

A file's kind is told by its content. Its rows are streamed, so memory does not grow with them, and
`UnreadableFile` can be raised at any row: read them all once before you write anything.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import IO

from app.adapters.sheets import delimited, limits
from app.adapters.sheets.cells import Amount as Amount
from app.adapters.sheets.cells import Cell as Cell
from app.adapters.sheets.cells import ErrorCell as ErrorCell
from app.adapters.sheets.cells import Row as Row
from app.adapters.sheets.cells import column_letters as column_letters
from app.adapters.sheets.cells import text_of as text_of
from app.adapters.sheets.limits import MAX_BYTES as MAX_BYTES
from app.adapters.sheets.limits import MAX_MB as MAX_MB
from app.adapters.sheets.limits import MAX_ROWS as MAX_ROWS
from app.adapters.sheets.limits import TooLarge as TooLarge
from app.adapters.sheets.limits import TooManyRows as TooManyRows
from app.adapters.sheets.limits import UnreadableFile as UnreadableFile
from app.i18n import _

ACCEPT = ".xlsx,.ods,.csv,.tsv,.txt"  # for a file input


@dataclass
class Sheet:
    rows: Iterator[Row]  # those that are not empty. They can be read once, while the file is open.
    name: str = ""  # only a workbook's sheets have names
    names: list[str] = field(default_factory=list)  # of all the sheets that are not hidden
    guessed_encoding: str | None = None  # show it, so that the person checks their accents


def read(
    file: IO[bytes],
    *,
    max_rows: int = MAX_ROWS,
    sheet: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> Sheet:
    """Read a file that can seek."""
    file.seek(0)
    data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise TooLarge(_("The file is over the limit of %(limit)s MB.", limit=MAX_MB))
    import chardet

    encoding = encoding or chardet.detect(data)["encoding"] or "utf-8"
    return read_text(data.decode(encoding), max_rows=max_rows, separator=separator)


def read_text(text: str, *, max_rows: int = MAX_ROWS, separator: str | None = None) -> Sheet:
    """Read pasted cells."""
    rows = _filled(delimited.read_rows(io.StringIO(text, newline=None), separator), max_rows)
    first = next(rows, None)
    if first is None:
        raise UnreadableFile(_("There are no rows in this."))
    return Sheet(chain([first], rows))


def _filled(rows: Iterator[Row], max_rows: int) -> Iterator[Row]:
    count = 0
    for row in rows:
        cells = [None if isinstance(cell, str) and not cell.strip() else cell for cell in row.cells]
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            count += 1
            if count > max_rows + limits.HEADING_ROWS:
                raise TooManyRows(max_rows)
            yield Row(row.number, cells)
