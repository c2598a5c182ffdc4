"""Splits a list into rows and cells, with whichever separator suits it best.

The separator is chosen by the addresses that it sets apart. A pasted list need not be a table: it
has bullets, and lines of several people.
"""

import io
import re
import unicodedata
from typing import NamedTuple

from app.adapters import sheets
from app.adapters.address_lists.headings import MAX_ROWS_SEARCHED, columns_of
from app.adapters.address_lists.limits import MAX_ROWS, TOO_MANY, UnreadableList

INVISIBLE = str.maketrans("", "", "\ufeff\u200b\u200e\u200f\u2060\x1a")
# The time to normalize a run of accents grows with its square, so it is done a stretch at a time.
STRETCH = re.compile(r".{1,200}[^\s,;]{0,50}", re.DOTALL)
FURTHER_VALUE = re.compile(r' ::: [^\s,;|"]+')  # how Google's contacts put two in one cell
EXCEL_HINT = re.compile(r'\A"?sep=."?(?=[\r\n])')
# What a word processor or a chat puts before each item of a list: a bullet, a number or a box.
LIST_MARK = re.compile(
    r"^[ \t]*+(?:(?:[-*+>\u2013\u2014]|\d{1,4}[.)])[ \t]++(?:\[[ xX]\] ++)?|[•◦▪‣·●\uf0b7][ \t]*+)"
)
# A cell with one address and nothing else, but for a name as in "Ann <ann@example.com>".
ONE_ADDRESS = re.compile(r"([^@<>]*+<)?[^@\s,;|]++@[^@\s,;|]++")


class Row(NamedTuple):
    line: int  # its number, as a spreadsheet would show it
    cells: list[str]
    text: str = ""  # the row before it was split


class Attempt(NamedTuple):
    rows: list[Row]
    error: str | None = None  # why the rest could not be split


def split_into_rows(text: str) -> list[Row]:
    """Return the rows that are not blank."""
    text = _clean(text)
    attempts = (_split(text, separator) for separator in sheets.SEPARATORS)
    best = max(attempts, key=lambda attempt: _score(attempt.rows))
    if best.error:
        raise UnreadableList(best.error)
    return best.rows


def _clean(text: str) -> str:
    text = STRETCH.sub(lambda stretch: unicodedata.normalize("NFC", stretch[0]), text)
    text = text.translate(INVISIBLE)
    text = FURTHER_VALUE.sub("", text)
    text = EXCEL_HINT.sub("", text)
    return "".join(LIST_MARK.sub("", line) for line in io.StringIO(text, newline=None))


def _split(text: str, separator: str) -> Attempt:
    rows = []
    try:
        for number, raw_cells, source in sheets.split(io.StringIO(text), separator):
            cells = [" ".join(cell.split()) for cell in raw_cells]
            if any(cells) and source.strip(f"{sheets.SEPARATORS}` \n"):  # a chat adds lines of ```
                rows.append(Row(number, cells, source))
            if len(rows) > MAX_ROWS:
                raise UnreadableList(TOO_MANY)
    except sheets.TooManyRows:
        raise UnreadableList(TOO_MANY) from None
    except sheets.UnreadableFile as error:
        return Attempt(rows, str(error))
    return Attempt(rows)


def _score(rows: list[Row]) -> tuple[int, int]:
    """Rank a separator. The right one finds the most headings, then the most lone addresses."""
    headings = max((len(columns_of(row.cells)) for row in rows[:MAX_ROWS_SEARCHED]), default=0)
    addresses = 0
    for row in rows:
        addresses += sum(1 for cell in row.cells if "@" in cell and ONE_ADDRESS.fullmatch(cell))
    return headings, addresses
