"""Reads a list of people, pasted or saved by a spreadsheet, into one entry for each.

It does not judge addresses. A row that it cannot make sense of still becomes an entry, so that the
person sees it refused and nothing is dropped in silence.

`decode` turns a file, also a workbook, into text. `read` then splits the text (rows.py), looks for
a row of headings (headings.py), and finds the people in each row (entries.py and recipients.py).
"""

import csv
import io
from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from typing import IO

from app.adapters import sheets
from app.adapters.address_lists.entries import Entry as Entry
from app.adapters.address_lists.entries import entries_in
from app.adapters.address_lists.limits import MAX_BYTES, MAX_ROWS, MAX_SHEETS, TOO_LARGE, TOO_MANY
from app.adapters.address_lists.limits import MAX_ENTRIES as MAX_ENTRIES
from app.adapters.address_lists.limits import MAX_MB as MAX_MB
from app.adapters.address_lists.limits import UnreadableList as UnreadableList
from app.adapters.address_lists.rows import split_into_rows
from app.i18n import _


def decode(file: IO[bytes]) -> tuple[str, str | None]:
    """Return the file's text, and the name of its encoding if that is a guess."""
    data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise UnreadableList(TOO_LARGE)
    try:
        if sheets.is_workbook(data):
            return _workbook_text(io.BytesIO(data)), None
        encoding, is_guess = sheets.find_encoding(data)
    except sheets.TooManyRows:
        raise UnreadableList(TOO_MANY) from None
    except sheets.UnreadableFile as error:
        raise UnreadableList(str(error)) from None
    return data.decode(encoding, "replace"), encoding if is_guess else None


def read(text: str, role_names: Collection[str]) -> list[Entry]:
    """Return the people in the text. The names of the roles help to tell a role from a name."""
    rows = split_into_rows(text)
    entries = list(islice(entries_in(rows, role_names), MAX_ENTRIES + 1))
    if len(entries) > MAX_ENTRIES:
        raise UnreadableList(TOO_MANY)
    if not entries:
        raise UnreadableList(_("There is nobody in this list."))
    return entries


def write(entries: list[Entry]) -> str:
    """Write a list that `read` reads back as it is."""
    output = io.StringIO()
    writer = csv.writer(output, quoting=csv.QUOTE_ALL)
    writer.writerow(["email", "name", "role"])
    writer.writerows([entry.email, entry.name, entry.role] for entry in entries)
    return output.getvalue()


def _workbook_text(file: IO[bytes]) -> str:
    """Return the first sheet with an address, which may come after a cover, or else the first."""
    first = sheets.read(file, max_rows=MAX_ROWS)
    text = _as_pasted(first)
    if "@" in text:
        return text
    for name in first.names[1:MAX_SHEETS]:
        with suppress(sheets.NoRows):
            later = _as_pasted(sheets.read(file, max_rows=MAX_ROWS, sheet=name))
            if "@" in later:
                return later
    return text


def _as_pasted(sheet: sheets.Sheet) -> str:
    """Write a workbook's rows as copying them would, each on the line of its number."""
    output = io.StringIO()
    writer = csv.writer(output, delimiter="\t")
    previous = 0
    for row in sheet.rows:
        output.write("\n" * (row.number - previous - 1))
        writer.writerow(sheets.text_of(cell) for cell in row.cells)
        previous = row.number
        if output.tell() > MAX_BYTES:
            raise UnreadableList(TOO_LARGE)
    return output.getvalue()
