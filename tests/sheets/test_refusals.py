"""A file that is too large, damaged or of another kind is refused with its cause."""

import io
import random
import tracemalloc
import zipfile
from contextlib import suppress

import pytest

from app.adapters import sheets
from app.adapters.sheets import limits
from tests.sheets.files import (
    SHEET,
    cells_of,
    ods_cell,
    ods_row,
    ods_with,
    unzipped,
    xlsx,
    xlsx_of,
    xlsx_with,
    zipped,
)

KINDS = {
    "csv": lambda rows: "\n".join(",".join(row) for row in rows).encode(),
    "xlsx": xlsx_of,
    "ods": lambda rows: ods_with("".join(ods_row(*map(ods_cell, row)) for row in rows)),
}
ONE_ROW = "<row><c><v>1</v></c></row>"
LINKS = "xl/_rels/workbook.xml.rels"
NO_TIME = 'office:value-type="time" office:time-value="noon"'
OLD_OFFICE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"


def refusal_of(data, **options):
    with pytest.raises(sheets.UnreadableFile) as refusal:
        cells_of(data, **options)
    return str(refusal.value)


def with_part(name, content):
    return zipped(unzipped(xlsx_with(ONE_ROW)) | {name: content})


def with_links(name, old, new):
    parts = unzipped(xlsx_with(ONE_ROW))
    parts["xl/workbook.bin"] = b"\0"
    parts["xl/_rels/workbook.bin.rels"] = parts[LINKS]
    return zipped(parts | {name: parts[name].replace(old, new)})


def with_password_flag():
    data = bytearray(xlsx_with(ONE_ROW))
    data[data.index(b"PK\x01\x02") + 8] |= 1
    return bytes(data)


@pytest.mark.parametrize("kind", KINDS)
def test_the_rows_are_limited_with_room_for_headings(kind):
    rows = [["a"]] * (5 + limits.HEADING_ROWS)
    assert cells_of(KINDS[kind](rows), max_rows=5) == rows
    assert "limit is 5 rows" in refusal_of(KINDS[kind]([*rows, ["a"]]), max_rows=5)


@pytest.mark.parametrize("kind", ["xlsx", "ods"])
def test_a_workbook_of_too_many_rows_is_refused_before_they_are_read(kind):
    file = io.BytesIO(KINDS[kind]([["a"], [""]] * 30))
    assert sheets.read(file, max_rows=10).least_rows == 30
    with pytest.raises(sheets.TooManyRows):
        sheets.read(file, max_rows=9)


@pytest.mark.parametrize("kind", KINDS)
def test_the_columns_are_limited(kind):
    row = ["a"] * limits.MAX_COLUMNS
    assert cells_of(KINDS[kind]([row])) == [row]
    assert "Row 2 goes past" in refusal_of(KINDS[kind]([row, [*row, "a"]]))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("limit", "value", "cause"),
    [
        ("MAX_CELLS", 5, "too many cells"),
        ("MAX_TEXT", 20, "too much text"),
        ("MAX_CELL_LENGTH", 4, "Row 1 holds"),
        ("LAST_ROW", 2, "rows at once"),
    ],
)
def test_each_kind_has_the_same_limits(monkeypatch, kind, limit, value, cause):
    data = KINDS[kind]([["hello", "hello"]] * 3)
    monkeypatch.setattr(limits, limit, value)
    assert cause in refusal_of(data)


def test_the_size_is_limited(monkeypatch):
    monkeypatch.setattr(sheets, "MAX_BYTES", 5)
    assert "50 MB" in refusal_of(b"a,b,c,")
    with pytest.raises(sheets.TooLarge):
        sheets.read_text("a,b,c,")


def test_a_text_of_empty_lines_or_cells_is_not_read_to_its_end(monkeypatch):
    monkeypatch.setattr(limits, "LAST_ROW", 10)
    monkeypatch.setattr(limits, "MAX_ROW_LENGTH", 100)
    assert "rows at once" in refusal_of(b"a" + b"\n" * 20)
    assert "Row 1 holds" in refusal_of(b"a" + b"," * 200)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (xlsx_with('<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'), "columns"),
        (ods_with(ods_row(ods_cell("x", 10**12))), "too much text"),
        (ods_with(ods_row(ods_cell("x"), repeats=10**12)), "limit is 5 rows"),
        (ods_with(ods_row(ods_cell(f'a<text:s text:c="{10**12}"/>' * 500))), "too much text"),
        (
            xlsx_with(
                "<row>" + '<c t="s"><v>0</v></c>' * 50 + "</row>",
                f"<si><t>{'x' * 100_000}</t></si>",
            ),
            "too much text",
        ),
    ],
    ids=["far cell", "repeated cell", "repeated row", "repeated space", "repeated text"],
)
def test_a_small_workbook_that_expands_is_refused_in_little_memory(data, cause):
    tracemalloc.start()
    try:
        assert cause in refusal_of(data, max_rows=5)
        _size, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 10 * limits.MB


def test_the_sheets_of_an_ods_file_are_limited(monkeypatch):
    monkeypatch.setattr(limits, "MAX_SHEETS", 0)
    assert "unpacks" in refusal_of(KINDS["ods"]([["a"]]))


def test_a_far_row_costs_no_more_than_a_near_one():
    data = xlsx(lambda book: book.add_worksheet().write("B1048576", "x"))
    assert cells_of(data) == [[None, "x"]]


def test_a_workbook_that_is_packed_too_well_is_refused_unread():
    assert "unpacks" in refusal_of(with_part("padding", b" " * 20 * limits.MB))


@pytest.mark.parametrize(
    ("limit", "value", "rows", "texts"),
    [
        ("MAX_UNPACKED", 1000, "", ""),
        ("MAX_PARTS", 5, "", ""),
        ("MAX_SHEETS", 0, "", ""),
        ("MAX_STYLES", 0, "", ""),
        ("MAX_FORMATS", 0, "", ""),
        ("MAX_TEXT", 4, '<row><c t="s"><v>0</v></c></row>', "<si><t>hello</t></si>"),
        ("MAX_CELLS", 4, '<row><c t="s"><v>4</v></c></row>', "<si/>" * 5),
        ("MAX_ELEMENTS", 500, "<a/>" * 500, ""),
        ("MAX_DEPTH", 100, "<a>" * 30_000 + "</a>" * 30_000, ""),
        ("MAX_XML_NAMES", 200, "".join(f'<a b{n}=""/>' for n in range(200)), ""),
        ("MAX_XML_NAMES", 200, "".join(f'<a xmlns:b{n}="b"/>' for n in range(200)), ""),
        ("MAX_ROW_LENGTH", 10_000, f"<row>{'<c/>' * 30_000}</row>", ""),
        ("MAX_ROW_LENGTH", 10_000, f'<a b="{"x" * 100_000}"/>', ""),
    ],
    ids=lambda value: str(value)[:14],
)
def test_what_a_workbook_unpacks_to_is_limited(monkeypatch, limit, value, rows, texts):
    data = xlsx_with(ONE_ROW + rows, texts)
    monkeypatch.setattr(limits, limit, value)
    assert "unpacks" in refusal_of(data)


UNREADABLE = {
    "empty": (b"", "no rows"),
    "blank": (b",,\n \n", "no rows"),
    "empty workbook": (xlsx_of([]), "no rows"),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    "null": (b"a,b\n" * 1000 + b"\0", "not a text file"),
    "web page": (b"<html><table><tr><td>a</td></tr></table></html>", "not a text file"),
    "archive": (zipped({"a.csv": "a,b"}), "not a text file"),
    "text document": (zipped({"content.xml": "<text><table/></text>"}), "not a text file"),
    "xlsb": (with_links("_rels/.rels", b"workbook.xml", b"workbook.bin"), "not a text file"),
    "no worksheet": (with_links(LINKS, b'/worksheet"', b'/chartsheet"'), "not a text file"),
    "lost sheet": (with_links(LINKS, b"sheet1.xml", b"sheet9.xml"), "damaged"),
    "locked archive": (with_password_flag(), "password"),
    "no time": (ods_with(ods_row(f"<table:table-cell {NO_TIME}/>")), "damaged"),
    "xls": (OLD_OFFICE, "Save it as xlsx"),
    "locked xlsx": (OLD_OFFICE + "EncryptedPackage".encode("utf-16-le"), "password"),
    "locked ods": (zipped({"META-INF/manifest.xml": "<m><encryption-data/></m>"}), "password"),
    "cut short": (xlsx_of([["a"]])[:-100], "damaged"),
    "unfinished": (with_part(SHEET, f"<worksheet>{ONE_ROW}"), "damaged"),
    "entities": (with_part(SHEET, f'<!DOCTYPE a [<!ENTITY b "c">]><a>{ONE_ROW}</a>'), "damaged"),
    "bzip2": (zipped(unzipped(xlsx_of([["a"]])), zipfile.ZIP_BZIP2), "damaged"),
    "missing text": (xlsx_with('<row><c t="s"><v>7</v></c></row>'), "damaged"),
    "negative text": (xlsx_with('<row><c t="s"><v>-1</v></c></row>'), "damaged"),
    "row twice": (xlsx_with('<row r="1"/><row r="1"/>'), "damaged"),
    "cell twice": (xlsx_with("<row>" + '<c r="A1"><v>1</v></c>' * 2 + "</row>"), "damaged"),
    "negative repeat": (ods_with(ods_row(ods_cell("x"), repeats=-1)), "damaged"),
}


@pytest.mark.parametrize("name", UNREADABLE)
def test_an_unreadable_file_is_refused_with_its_cause(name):
    data, cause = UNREADABLE[name]
    assert cause in refusal_of(data)


@pytest.mark.parametrize("kind", KINDS)
def test_any_damage_gives_rows_or_a_refusal(kind):
    chance = random.Random(1)

    def damage(data):
        at = chance.randrange(len(data))
        junk = chance.choice([b"", b"-", b"9" * 30, b'"', chance.randbytes(1)])
        return data[:at] + junk + data[at + 1 :]

    whole = KINDS[kind]([["Name", "Größe"], ["Ann", "1"]])
    for _attempt in range(200):
        files = [damage(whole)]
        if kind != "csv":
            parts = unzipped(whole)
            name = chance.choice(list(parts))
            files.append(zipped(parts | {name: damage(parts[name])}, zipfile.ZIP_STORED))
        for data in files:
            with suppress(sheets.UnreadableFile):
                assert all(cells_of(data, max_rows=5))
