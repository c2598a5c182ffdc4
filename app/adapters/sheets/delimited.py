"""Reads CSV, TSV and pasted cells. Every cell stays text, so 01067 keeps its zero."""

import csv
import io
import re
from collections.abc import Iterator
from typing import IO

from app.adapters.sheets import limits
from app.adapters.sheets.cells import Row, RowBuilder
from app.adapters.sheets.limits import TooLong, UnreadableFile, WrongKind
from app.adapters.sheets.separators import NO_SEPARATOR, find_separator
from app.i18n import _

SAMPLE_LENGTH = 256 * 1024
SEPARATOR_HINT = re.compile(r'"?sep=([^"\n])"?[,;\t]*\n', re.IGNORECASE)  # Excel's own first line
# Some programs export a web page or XML, and call it a spreadsheet.
OTHER_KIND = re.compile(r"\s*(<(\?xml|!doctype|html|table)[\s>]|%PDF-|\{\\rtf)", re.IGNORECASE)
# A chat puts a fence around a table, or a rule under its headings.
# The group is not repeated with ++, which Python before 3.11.5 gets wrong here.
MARKDOWN_MARKS = re.compile(r"```\w*|(?:\| ?:?---+:? ?)+\|")
KEPT_AS_TEXT = re.compile(r'="([^"]*)"')  # how programs keep Excel from dropping leading zeros


def find_encoding(data: bytes) -> tuple[str, bool]:
    """Return the name of the text's encoding, and whether that is a guess."""
    import chardet  # slow to import, and few workers ever need it

    encoding = chardet.detect(
        data,
        encoding_era=chardet.EncodingEra.MODERN_WEB,
        prefer_superset=True,
        max_bytes=limits.MAX_BYTES,
    )["encoding"]
    if encoding is None:
        raise WrongKind
    is_certain = data.isascii() or encoding.lower().startswith("utf")
    return encoding, not is_certain


def read_rows(data: bytes, encoding: str, separator: str | None) -> Iterator[Row]:
    """Yield the filled rows."""
    try:
        yield from _read_rows(io.TextIOWrapper(io.BytesIO(data), encoding), separator)
    except UnicodeError:
        raise UnreadableFile(
            _(
                "This file has characters that are not %(encoding)s. "
                "Save it as xlsx, or as CSV in UTF-8.",
                encoding=encoding,
            )
        ) from None


def split(text: IO[str], separator: str) -> Iterator[tuple[int, list[str], str]]:
    """Yield each row's number, its cells, and the text that they were split from."""
    lines = _Lines(text)
    # Without `strict`, a stray quote would swallow the rows up to the next quote in silence.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    while True:
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error:  # a stray quote, or a cell past the limit
            if len(lines.of_row) > 1:
                raise _open_quote(lines.row_number) from None
            cells = _split_loosely(lines.of_row[0], separator, lines.row_number)
        yield lines.row_number, cells, "".join(lines.of_row)
        lines.start_row()


def _read_rows(text: IO[str], separator: str | None) -> Iterator[Row]:
    sample = text.read(SAMPLE_LENGTH).lstrip("\ufeff")
    if OTHER_KIND.match(sample):
        raise WrongKind
    text.seek(0)
    if hint := SEPARATOR_HINT.match(sample):
        separator = separator or hint[1]
        text.readline()
    if separator is None:
        separator = find_separator(sample)
    is_markdown = sample.lstrip().startswith(("```", "|"))
    for number, cells, source in split(text, separator or NO_SEPARATOR):
        if is_markdown and MARKDOWN_MARKS.fullmatch(source.strip()):
            continue
        filled = RowBuilder(number)
        for column, cell in enumerate(cells):
            if cell:
                filled.put(column, _unwrapped(cell))
        if filled.cells:
            yield Row(number, filled.cells)


class _Lines:
    """Hands `csv` one line at a time, and remembers those of the present row."""

    def __init__(self, text: IO[str]) -> None:
        self.text = text
        self.row_number = 0
        self.start_row()

    def start_row(self) -> None:
        self.of_row: list[str] = []
        self.row_length = 0
        self.row_number += 1

    def __iter__(self) -> Iterator[str]:
        while line := self.text.readline(limits.MAX_ROW_LENGTH + 1):
            if self.row_number > limits.LAST_ROW:
                raise limits.TooManyRows(limits.MAX_ROWS)
            if "\0" in line:
                raise WrongKind
            self.row_length += len(line)
            if self.row_length > limits.MAX_ROW_LENGTH:
                raise TooLong(self.row_number)
            # Files that were joined have several byte order marks, and DOS ends one with Ctrl-Z.
            line = line.lstrip("\ufeff").removesuffix("\x1a")
            self.of_row.append(line)
            yield line


def _split_loosely(line: str, separator: str, number: int) -> list[str]:
    """Split a line whose quotes break the rules, as in `"Big" Joe` or `"Ann" , "Lee"`."""
    end = re.escape(separator)
    quoted = r' *+"(?P<quoted>(?:\\"|""|[^"])*+)" *+'
    as_typed = rf'(?P<plain>(?: *+"[^"]*+")?[^{end}]*+)'
    cell = re.compile(rf"(?:{quoted}|{as_typed}){end}")
    cells = []
    for found in cell.finditer(line.rstrip("\n") + separator):
        plain = found["plain"]
        if plain is None:
            cells.append(re.sub(r'\\"|""', '"', found["quoted"]))
        elif plain.lstrip().startswith('"') and plain.count('"') % 2:
            raise _open_quote(number)
        else:
            cells.append(plain)
    return cells


def _unwrapped(cell: str) -> str:
    if cell.startswith('="') and (kept := KEPT_AS_TEXT.fullmatch(cell)):
        return kept[1]
    return cell


def _open_quote(number: int) -> UnreadableFile:
    return UnreadableFile(
        _('Line %(line)s is far too long, or opens a " that never closes.', line=number)
    )
