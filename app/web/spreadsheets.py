"""Writes CSV that the reader's spreadsheet opens as columns, numbers and dates, never formulas."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from babel import UnknownLocaleError
from babel.numbers import get_decimal_symbol
from flask import has_request_context, request

from app.i18n import ENGLISH, current_language

# This matches the blanks and quotes, if any, that come before a sign which can begin a formula.
# Apostrophes are among them, so that `unescape` can tell the text's own from ours.
BEFORE_FORMULA = re.compile(
    r"""
    (?: (?<![^;])                  # at the start of the text or after a semicolon,
      | (?<![\s"'])(?=[\s"']) )    # or at the start of a run of blanks and quotes
    [\s"']*+
    (?=[-=+@\uff0b\uff0d\uff1d\uff20])  # the signs, and their full-width forms
    """,
    re.VERBOSE,
)
BREAKS = "\t\r\n"
BYTE_ORDER_MARK = "\ufeff"
CHUNK_CHARACTERS = 64_000
SEMICOLON_COUNTRIES = ("_CH", "_LI")  # though their decimals have a point

Cell = str | int | Decimal | date | None  # a number stays one, even if it is negative


class Signs(NamedTuple):
    separator: str
    decimal: str


def reader_signs() -> Signs:
    """Return the signs that the reader's spreadsheet expects.

    Where decimals have a comma, a spreadsheet takes the semicolon for its separator.
    """
    locale = _spreadsheet_locale()
    with suppress(ValueError, UnknownLocaleError):  # a browser may name anything
        if get_decimal_symbol(locale) == ",":
            return Signs(separator=";", decimal=",")
    if locale.upper().endswith(SEMICOLON_COUNTRIES):
        return Signs(separator=";", decimal=".")
    return Signs(separator=",", decimal=".")


def csv_chunks(rows: Iterable[Iterable[Cell]], signs: Signs) -> Iterator[str]:
    """Yield the file in pieces, so that a long list never has to fit in memory."""
    buffer = io.StringIO()
    buffer.write(BYTE_ORDER_MARK)  # without it, Excel reads UTF-8 as its local code page
    writer = csv.writer(buffer, delimiter=signs.separator, quoting=csv.QUOTE_ALL)
    for row in rows:
        writer.writerow(_format_cell(cell, signs) for cell in row)
        if buffer.tell() > CHUNK_CHARACTERS:
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue()


def unescape(text: str) -> str:
    """Return a cell's text without the apostrophes that have kept it from running as a formula."""
    return BEFORE_FORMULA.sub(_unescape_formula, text)


def iso_text(day_or_time: date) -> str:
    """Write a date or a time in the one way that spreadsheets read in every language."""
    if isinstance(day_or_time, datetime):
        return day_or_time.isoformat(" ", "seconds")
    return day_or_time.isoformat()


def _format_cell(cell: Cell, signs: Signs) -> Cell:
    if isinstance(cell, str):
        return BEFORE_FORMULA.sub(_escape_formula, cell)
    if isinstance(cell, Decimal | float):
        return str(cell).replace(".", signs.decimal)
    if isinstance(cell, date):
        return iso_text(cell)
    return cell


def _escape_formula(blanks: re.Match[str]) -> str:
    """Put a ' wherever a cell could start: a spreadsheet may split at semicolons or tabs too."""
    escaped = blanks[0]
    for sign in BREAKS:
        escaped = escaped.replace(sign, f"{sign}'")
    return f"'{escaped}" if _starts_cell(blanks) else escaped


def _unescape_formula(blanks: re.Match[str]) -> str:
    plain = blanks[0].removeprefix("'") if _starts_cell(blanks) else blanks[0]
    for sign in BREAKS:
        plain = plain.replace(f"{sign}'", sign)
    return plain


def _starts_cell(blanks: re.Match[str]) -> bool:
    return blanks.start() == 0 or blanks.string[blanks.start() - 1] == ";"


def _spreadsheet_locale() -> str:
    """Guess that the spreadsheet has the browser's locale, unless the pages are in a third one."""
    page_language = current_language()
    if not has_request_context():
        return page_language
    browser_locale = (request.accept_languages.best or ENGLISH).replace("-", "_")
    browser_language = browser_locale.partition("_")[0]
    return browser_locale if page_language in (ENGLISH, browser_language) else page_language
