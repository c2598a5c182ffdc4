"""Reads a list of people, pasted or saved by a spreadsheet, into one entry for each.

It does not judge addresses. A row that it cannot make sense of still becomes an entry, so that the
person sees it refused and nothing is dropped in silence.
"""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator
from itertools import islice
from typing import IO, NamedTuple

MAX_ENTRIES, MAX_MB = 1000, 2
TOO_MANY = f"The limit is {MAX_ENTRIES} people at once. Split the list."
DELIMITERS = "\t;,|"
END = "\0"  # put on a last line of its own: a quote that never closes swallows it

# Headings are compared by their letters alone, in lower case.
HEADINGS = {
    "email": r"(work|primary|user|contact)?e?mail(s|address(es)?|adresse|value)?|courriel|correo",
    "name": r"(full|display|contact)?name|nom|nombre",
    "first": r"(first|given|fore)name|vorname",
    "last": r"(last|family|sur)name|nachname",
    "role": r"(user)?roles?|rolle",
}
# Failing those, the first short heading that has the word, such as "Email (work)".
ABOUT_EMAIL = re.compile(r"[^.]{0,20}(?<![a-z])e-?mails?(?![a-z])[^.]{0,20}", re.IGNORECASE)
MARKS = {  # the UTF-32 marks begin like the UTF-16 ones, so they come first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))

Rows = list[tuple[int, list[str]]]


class UnreadableList(Exception):
    pass


class Entry(NamedTuple):
    email: str
    name: str = ""
    role: str = ""
    line: int = 0


def decode(file: IO[bytes]) -> tuple[str, bool]:
    """The file's text, and whether its encoding had to be guessed."""
    data = file.read(MAX_MB * 1024 * 1024)
    if file.read(1):
        raise UnreadableList(f"The file is over the limit of {MAX_MB} MB.")
    if data.startswith(WORKBOOKS):
        raise UnreadableList(
            "This is a workbook. In your spreadsheet, save it as CSV and try again."
        )
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:  # UTF-16 without its mark
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    if encoding != "utf-8":
        return data.decode(encoding, "replace"), False
    # Byte by byte, since a file that was put together from two may hold both.
    text = data.decode("utf-8", "surrogateescape")
    mended = text.translate(WINDOWS_1252)
    return mended, mended != text


def read(text: str, role_names: Collection[str]) -> list[Entry]:
    text = unicodedata.normalize("NFC", text).translate(INVISIBLE)
    if "\0" in text:
        raise UnreadableList("This is not a text file. Save it as CSV and try again.")
    text = re.sub(r'\A"?sep=."?(?=[\r\n])', "", text)  # Excel's hint
    *rows, (line, last) = max((_rows(text, delimiter) for delimiter in DELIMITERS), key=_fit)
    if last != [END]:
        raise UnreadableList(f'Line {line} is far too long, or opens a " that never closes.')
    entries = list(islice(_entries(rows, role_names), MAX_ENTRIES + 1))
    if len(entries) > MAX_ENTRIES:
        raise UnreadableList(TOO_MANY)
    if not entries:
        raise UnreadableList("There is nobody in this list.")
    return entries


def write(entries: list[Entry]) -> str:
    """A list that `read` reads back as it is."""
    output = io.StringIO()
    rows = [("email", "name", "role"), *(entry[:3] for entry in entries)]
    csv.writer(output, quoting=csv.QUOTE_ALL).writerows(rows)
    return output.getvalue()


def _rows(text: str, delimiter: str) -> Rows:
    """The rows that are not blank, each with the line that it starts on. The last is END."""
    rows: Rows = []
    lines = io.StringIO(f"{text}\n{END}", newline=None)
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                rows.append((line, [" ".join(cell.split()) for cell in cells]))
            if len(rows) > 2 * MAX_ENTRIES:
                raise UnreadableList(TOO_MANY)
            line = reader.line_num + 1
    except csv.Error:  # one enormous cell
        rows.append((line, []))
    return rows


def _fit(rows: Rows) -> tuple[int, int]:
    """The right delimiter finds the most headings, and leaves the most addresses by themselves."""
    headings = max((len(_columns(cells)) for _, cells in rows[:20]), default=0)
    alone = r"([^@<>]*<)?[^@\s,;|]+@[^@\s,;|]+"
    return headings, sum(bool(re.fullmatch(alone, c[:400])) for _, cells in rows for c in cells)


def _columns(cells: list[str]) -> dict[str, int]:
    """Where each field is, if this is a row of headings."""
    columns: dict[str, int] = {}
    if any("@" in cell for cell in cells):
        return {}
    for index, cell in enumerate(cells[:200]):
        for field, pattern in HEADINGS.items():
            if re.fullmatch(pattern, re.sub("[^a-z]", "", cell.lower())):
                columns.setdefault(field, index)
    for index, cell in enumerate(cells[:200]):
        if ABOUT_EMAIL.fullmatch(cell):
            columns.setdefault("email", index)
    return columns if "email" in columns else {}


def _entries(rows: Rows, role_names: Collection[str]) -> Iterator[Entry]:
    start = _find_headings(rows)
    if start is None:
        for line, cells in rows:
            yield from _without_headings(cells, role_names, line)
        return
    for line, cells in rows[:start]:  # a title; one with an address is shown, not dropped
        if "@" in (title := " ".join(filter(None, cells))):
            yield _entry(title, "", "", line)
    headings = rows[start][1]
    columns = _columns(headings)
    for line, cells in rows[start:]:
        if cells == headings:  # a long report repeats them
            continue
        if sum(map(bool, headings)) == 1:  # more of a title, which says nothing of the columns
            yield from _without_headings(cells, role_names, line)
        else:
            field = {name: cells[at] for name, at in columns.items() if at < len(cells)}
            name = field.get("name") or f"{field.get('first', '')} {field.get('last', '')}".strip()
            yield _entry(field.get("email", ""), name, field.get("role", ""), line)


def _find_headings(rows: Rows) -> int | None:
    """The row that names the most fields. After the first address, one is too few to be sure."""
    found, after_address = [], False
    for index, (_, cells) in enumerate(rows[:20]):
        after_address |= any("@" in cell for cell in cells)
        if (fields := len(_columns(cells))) > after_address:
            found.append((fields, not after_address, -index if after_address else index))
    return abs(max(found)[2]) if found else None


def _without_headings(cells: list[str], role_names: Collection[str], line: int) -> Iterator[Entry]:
    if sum(cell.count("@") for cell in cells) > 1:  # several on a line, as a mail program copies
        for cell in filter(None, cells):
            parts = re.findall(r"[^<>]*<[^<>]*>|[^\s,;]+", cell[:50_000])
            several = parts if cell.count("@") > 1 else [cell]
            yield from (_entry(part.strip(" ,;"), "", "", line) for part in several)
        return
    at = next((index for index, cell in enumerate(cells) if "@" in cell), 0)
    before, after = " ".join(filter(None, cells[:at])), [*cells[at + 1 :], "", ""]
    is_role = not after[1] and after[0].casefold() in {name.casefold() for name in role_names}
    name, role = (before, after[0]) if before or is_role else (after[0], after[1])
    yield _entry(cells[at], name, role, line)


def _entry(address: str, name: str, role: str, line: int) -> Entry:
    shown, bracket, inside = address.rpartition("<")
    if bracket and inside.endswith(">") and "@" not in shown.replace(inside[:-1], ""):
        address, name = inside[:-1], name or shown.strip(" \"'")
    address = re.sub(r"(?i)^mailto:", "", address.strip(" \"',;"))
    return Entry(address, name, role, line)
