"""Reads CSV, TSV, xlsx, ods and pasted cells into the same rows (docs/spreadsheets.md).

A file's kind is told by its content. Its rows are streamed, so `UnreadableFile` can be raised at
any of them: read them all once before you write anything.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import IO

from app.adapters.sheets import delimited, limits, workbooks
from app.adapters.sheets.cells import Amount as Amount
from app.adapters.sheets.cells import Cell as Cell
from app.adapters.sheets.cells import ErrorCell as ErrorCell
from app.adapters.sheets.cells import Row as Row
from app.adapters.sheets.cells import column_letters as column_letters
from app.adapters.sheets.cells import text_of as text_of
from app.adapters.sheets.delimited import find_encoding as find_encoding
from app.adapters.sheets.delimited import split as split
from app.adapters.sheets.limits import MAX_BYTES as MAX_BYTES
from app.adapters.sheets.limits import MAX_MB as MAX_MB
from app.adapters.sheets.limits import MAX_ROWS as MAX_ROWS
from app.adapters.sheets.limits import NoRows as NoRows
from app.adapters.sheets.limits import TooLarge as TooLarge
from app.adapters.sheets.limits import TooManyRows as TooManyRows
from app.adapters.sheets.limits import UnreadableFile as UnreadableFile
from app.adapters.sheets.separators import SEPARATORS as SEPARATORS
from app.i18n import _

ACCEPT = ".xlsx,.ods,.csv,.tsv,.txt"  # for a file input
NO_ROWS = _("There are no rows to read.")


@dataclass
class Sheet:
    rows: Iterator[Row]  # those that are not empty. They can be read once.
    name: str = ""  # only a workbook's sheets have names
    guessed_encoding: str | None = None  # show it, so that the person checks their accents
    least_rows: int = 0  # `rows` has at least as many, so a caller can refuse them unread
    workbook: workbooks.Workbook | None = None

    @cached_property
    def names(self) -> list[str]:
        """The names of the workbook's sheets that are not hidden."""
        return self.workbook.names() if self.workbook else []


def read(
    file: IO[bytes],
    *,
    max_rows: int = MAX_ROWS,
    sheet: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> Sheet:
    """Read a file from its start: the sheet of this name, or else the first that has rows.

    A text's separator and encoding are found unless they are given. The separator "" stands for a
    single column. A title and headings may come on top of `max_rows`, so a caller that finds the
    headings raises `TooManyRows` for the last few rows.
    """
    file.seek(0)
    data = file.read(MAX_BYTES + 1)
    _check_size(data)
    if is_workbook(data):
        return _read_workbook(workbooks.Workbook(data), sheet, max_rows)
    is_guess = False
    if encoding is None:
        encoding, is_guess = find_encoding(data)
    rows = _read_delimited(data, encoding, separator, max_rows)
    return Sheet(rows, guessed_encoding=encoding if is_guess else None)


def read_text(text: str, *, max_rows: int = MAX_ROWS, separator: str | None = None) -> Sheet:
    """Read pasted cells."""
    data = text.encode(errors="replace")
    _check_size(data)
    return Sheet(_read_delimited(data, "utf-8", separator, max_rows))


def is_workbook(data: bytes) -> bool:
    return data.startswith(workbooks.SIGNATURES)


def _check_size(data: bytes) -> None:
    if len(data) > MAX_BYTES:
        raise TooLarge(_("The file is over the limit of %(limit)s MB.", limit=MAX_MB))


def _read_workbook(workbook: workbooks.Workbook, wanted: str | None, max_rows: int) -> Sheet:
    named_rows = workbook.rows(wanted)
    if first := next(named_rows, None):
        name = first[0]
        allowed = max_rows + limits.HEADING_ROWS
        count = workbook.count_rows(name, limit=allowed + 1)
        if count > allowed:
            raise TooManyRows(max_rows)
        rows = _within_limits((row for _name, row in chain([first], named_rows)), max_rows)
        return Sheet(rows, name, least_rows=count, workbook=workbook)
    if wanted is None:
        raise NoRows(NO_ROWS)
    raise NoRows(_("The sheet “%(name)s” is empty or missing.", name=wanted[: limits.MAX_NAME]))


def _read_delimited(
    data: bytes, encoding: str, separator: str | None, max_rows: int
) -> Iterator[Row]:
    rows = delimited.read_rows(data, encoding, separator)
    if first := next(rows, None):
        return _within_limits(chain([first], rows), max_rows)
    raise NoRows(NO_ROWS)


def _within_limits(rows: Iterable[Row], max_rows: int) -> Iterator[Row]:
    cell_count = 0
    text_length = 0
    for row_count, row in enumerate(rows, start=1):
        if row_count > max_rows + limits.HEADING_ROWS or row.number > limits.LAST_ROW:
            raise TooManyRows(max_rows)
        cell_count += len(row.cells)
        text_length += sum(len(cell) for cell in row.cells if isinstance(cell, str))
        if cell_count > limits.MAX_CELLS or text_length > limits.MAX_TEXT:
            raise TooLarge(_("This holds too many cells or too much text. Split the file."))
        yield row
