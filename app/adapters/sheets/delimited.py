"""Reads CSV, TSV and pasted cells. Every cell stays text, so 01067 keeps its zero."""

import csv
import re
from collections.abc import Iterator
from typing import IO

from app.adapters.sheets import limits
from app.adapters.sheets.cells import Cell, Row
from app.adapters.sheets.limits import TooLong, UnreadableFile, WrongKind
from app.adapters.sheets.separators import NO_SEPARATOR, find_separator
from app.i18n import _

SAMPLE_LENGTH = 256 * 1024
SEPARATOR_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)  # Excel's own first line
# Some programs export a web page or XML, and call it a spreadsheet.
OTHER_KIND = re.compile(r"\s*(<\?xml|<!doctype|<html|<table|%PDF-|\{\\rtf)", re.IGNORECASE)
KEPT_AS_TEXT = re.compile(r'="([^"]*)"')  # how programs keep Excel from dropping leading zeros


def read_rows(text: IO[str], separator: str | None) -> Iterator[Row]:
    """Yield every row of a text whose line ends have been made "\\n"."""
    sample = text.read(SAMPLE_LENGTH).lstrip("\ufeff")
    if OTHER_KIND.match(sample):
        raise WrongKind
    text.seek(0)
    if hint := SEPARATOR_HINT.match(sample):
        separator = separator or hint[1]
        text.readline()
    if separator is None:
        separator = find_separator(sample)
    for number, cells in _split(text, separator or NO_SEPARATOR):
        yield Row(number, [_unwrapped(cell) for cell in cells])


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
            if "\0" in line:
                raise WrongKind
            self.row_length += len(line)
            if self.row_length > limits.MAX_ROW_LENGTH:
                raise TooLong(self.row_number)
            # Files that were joined have several byte order marks, and DOS ends one with Ctrl-Z.
            line = line.lstrip("\ufeff").removesuffix("\x1a")
            self.of_row.append(line)
            yield line


def _split(text: IO[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    lines = _Lines(text)
    # Without `strict`, a stray quote would swallow the rows up to the next quote in silence.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    while True:
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error:
            if len(lines.of_row) > 1:
                raise _open_quote(lines.row_number) from None
            cells = _split_loosely(lines.of_row[0], separator, lines.row_number)
        yield lines.row_number, cells
        lines.start_row()


def _split_loosely(line: str, separator: str, number: int) -> list[str]:
    """Split a line whose quotes break the rules, as in `"Big" Joe` or `"Ann" , "Lee"`."""
    end = re.escape(separator)
    quoted = r' *+"(?P<quoted>(?:\\"|""|[^"])*+)" *+'
    cell = re.compile(rf"(?:{quoted}|(?P<plain>[^{end}]*+)){end}")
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


def _unwrapped(cell: str) -> Cell:
    if cell.startswith('="') and (kept := KEPT_AS_TEXT.fullmatch(cell)):
        return kept[1]
    return cell


def _open_quote(number: int) -> UnreadableFile:
    return UnreadableFile(
        _('Row %(row)s opens a " that does not close. Remove it, or add the other.', row=number)
    )
