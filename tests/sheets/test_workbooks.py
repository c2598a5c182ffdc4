"""Workbooks give the values that their cells show, whichever program has saved them."""

import io
import shutil
import subprocess
from datetime import date, datetime, time
from decimal import Decimal

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.adapters import sheets
from tests.sheets.files import (
    cells_of,
    ods_cell,
    ods_row,
    ods_with,
    rows_of,
    xlsx,
    xlsx_of,
    xlsx_with,
)

NOON = datetime.fromisoformat("2024-03-01 12:30:15")
# What is written, its format, and what is read.
CELLS = [
    ("01067", "@", "01067"),
    ("  two  spaces and\na line ", "General", "  two  spaces and\na line "),
    ("a\ttab", "General", "a\ttab"),
    ("<Zoë> & 山田 😀 _x0041_", "General", "<Zoë> & 山田 😀 _x0041_"),
    (12, "General", 12),
    (-1234.5, "#,##0.00;[Red]-#,##0.00", Decimal("-1234.5")),
    (0, "0.00", 0),
    (1067, "#,##0", 1067),
    (12, '0 "days"', 12),
    (12.5, "0.00E+00", Decimal("12.5")),
    (0.1 + 0.2, "General", Decimal("0.3")),
    (100.1 - 100, "0.00", Decimal("0.1")),
    (0.000000000123, "General", Decimal("0.000000000123")),
    (123456789012345, "General", 123456789012345),
    (4111111111111110, "0", sheets.ErrorCell("4.11111111111111E+15")),
    (1067, "00000", "01067"),
    (12, '"K-"0000', "K-0012"),
    (123456789, "000\\-00\\-0000", "123-45-6789"),
    (0.19, "0%", "19%"),
    (0.075, "0.0%", "7.5%"),
    (1, "0%", "100%"),
    (1234.5, "#,##0.00\\ [$€-407]", sheets.Amount("1234.5")),
    (1234.5, "#,##0.00\\ _€", Decimal("1234.5")),
    (True, "General", True),
    (False, "General", False),
    (NOON.date(), "dd.mm.yyyy", NOON.date()),
    (NOON.date(), 14, NOON.date()),
    (NOON.date(), "[$-F800]dddd\\,\\ mmmm\\ dd\\,\\ yyyy", NOON.date()),
    (NOON, "yyyy-mm-dd hh:mm", NOON),
    (NOON, "yyyy-mm-dd hh:mm:ss.000", NOON),
    (NOON.time(), "h:mm AM/PM", time(12, 30, 15)),
    (1.5, "[h]:mm", "36:00:00"),
]


def fill_with_everything(book):
    hidden = book.add_worksheet("Hidden")
    hidden.write(0, 0, "secret")
    book.add_worksheet("Empty").activate()
    hidden.hide()
    sheet = book.add_worksheet("Data")
    for index, (value, code, _read) in enumerate(CELLS):
        sheet.write(index + 2, 1, value, book.add_format({"num_format": code}))
    sheet.write_comment(2, 1, "A comment")
    other = book.add_worksheet("Other")
    other.write_formula("A1", "=1+1", None, 2)
    other.write_formula("B1", "=1/0", None, "#DIV/0!")
    other.write_formula("C1", '="a"&"b"', None, "ab")
    other.write_rich_string("D1", "half ", book.add_format({"bold": True}), "bold")
    other.write_url("E1", "mailto:ann@example.com", string="ann@example.com")
    other.merge_range("A2:B2", "merged")
    other.write("C2", "after")


@pytest.fixture(scope="module", params=["xlsx", "1904", "LibreOffice xlsx", "LibreOffice ods"])
def everything(request, tmp_path_factory):
    data = xlsx(fill_with_everything, date_1904=request.param == "1904")
    if not request.param.startswith("LibreOffice"):
        return data
    if not shutil.which("soffice"):
        pytest.skip("LibreOffice is not installed.")
    folder = tmp_path_factory.mktemp("office")
    (folder / "book.xlsx").write_bytes(data)
    kind = request.param.split()[1]
    profile = f"-env:UserInstallation={folder.parent.as_uri()}/office-profile"
    command = ["soffice", profile, "--headless", "--convert-to", kind, "--outdir", "saved"]
    subprocess.run([*command, "book.xlsx"], cwd=folder, check=True, timeout=120)
    return (folder / "saved" / f"book.{kind}").read_bytes()


def test_each_cell_is_read_as_it_is_shown(everything):
    rows = rows_of(everything)
    assert rows == {number: [None, cell[2]] for number, cell in enumerate(CELLS, start=3)}
    assert [type(row[1]) for row in rows.values()] == [type(cell[2]) for cell in CELLS]


def test_an_amount_knows_its_currency(everything):
    [amount] = [row[1] for row in cells_of(everything) if isinstance(row[1], sheets.Amount)]
    assert amount.currency in ("€", "EUR")


def test_hidden_and_empty_sheets_are_passed_over(everything):
    sheet = sheets.read(io.BytesIO(everything))
    assert sheet.name == "Data"
    assert sheet.names == ["Empty", "Data", "Other"]
    assert len(list(sheet.rows)) == len(CELLS)
    assert len(CELLS) - 1 <= sheet.least_rows <= len(CELLS)  # the other sheets do not count


@pytest.mark.parametrize("name", ["Hidden", "Empty", "Gone"])
def test_a_sheet_without_rows_to_show_is_refused_by_name(everything, name):
    with pytest.raises(sheets.NoRows, match=name):
        rows_of(everything, sheet=name)


def test_formulas_links_and_merged_cells_give_what_they_show(everything):
    first, second = cells_of(everything, sheet="Other")
    assert first == [2, "#DIV/0!", "ab", "half bold", "ann@example.com"]
    assert "shows the error #DIV/0!" in first[1].cause
    assert second == ["merged", None, "after"]


def test_a_formula_that_no_program_has_calculated_is_an_error_and_not_zero_or_empty():
    book = openpyxl.Workbook()
    book.active["A1"] = "=1+1"
    file = io.BytesIO()
    book.save(file)
    with_zero = xlsx(lambda book: book.add_worksheet().write_formula("A1", "=1+1"))
    in_ods = ods_with(ods_row('<table:table-cell table:formula="of:=1+1"/>'))
    for data in (file.getvalue(), with_zero, in_ods):
        [[cell]] = cells_of(data)
        assert cell == "=1+1"
        assert "not been calculated" in cell.cause


@pytest.mark.parametrize(
    ("serial", "expected"),
    [(1, date(1900, 1, 1)), (61, date(1900, 3, 1)), (0, "#####"), (1e12, "#####")],
)
def test_dates_at_the_ends_of_excels_calendar(serial, expected):
    def fill(book):
        book.add_worksheet().write(0, 0, serial, book.add_format({"num_format": 14}))

    assert cells_of(xlsx(fill)) == [[expected]]


@pytest.mark.parametrize(("code", "currency"), [('"$"#,##0', "$"), ('0.00 "CHF"', "CHF")])
def test_a_currency_is_found_in_a_formats_own_text(code, currency):
    def fill(book):
        book.add_worksheet().write(0, 0, 5, book.add_format({"num_format": code}))

    assert cells_of(xlsx(fill))[0][0].currency == currency


def test_the_forms_that_other_programs_write():
    row = (
        '<x:row xmlns:x="urn:x"><x:c t="inlineStr"><x:is><x:t>a_x000D_\nb</x:t></x:is></x:c><x:c/>'
        '<x:c t="d"><x:v>2024-03-01T12:30:14.9996</x:v></x:c>'
        "<x:c><x:v>12345678901234567</x:v></x:c>"
        '<x:c t="s"><x:v>0</x:v></x:c><x:c t="str"><x:f>""</x:f><x:v/></x:c></x:row>'
    )
    texts = "<si><t>山田</t><rPh><t>ヤマダ</t></rPh></si>"
    assert rows_of(xlsx_with(row, texts)) == {1: ["a\nb", None, NOON, 12345678901234567, "山田"]}


def test_ods_repeats_are_expanded_only_where_they_are_filled():
    data = ods_with(
        ods_row(ods_cell(repeats=16384), repeats=2)
        + ods_row(ods_cell(repeats=2), ods_cell("x", 2), ods_cell(repeats=16380), repeats=2)
        + ods_row(ods_cell(repeats=16384), repeats=1_048_572)
    )
    assert rows_of(data) == {3: [None, None, "x", "x"], 4: [None, None, "x", "x"]}


def test_a_fault_in_a_later_sheet_does_not_concern_the_first():
    def fill(book):
        book.add_worksheet().write("A1", "fine")
        book.add_worksheet().write("XFD1", "far away")

    assert cells_of(xlsx(fill)) == [["fine"]]


TEXTS = st.text(st.characters(codec="utf-8", exclude_characters="\0\r"), max_size=12)
NUMBERS = st.integers(-(10**14), 10**14) | st.decimals(-(10**10), 10**10, places=4)


@settings(derandomize=True, deadline=None, database=None, max_examples=20)
@given(st.lists(TEXTS.filter(str.strip) | NUMBERS, min_size=1), st.booleans())
def test_what_is_written_is_read_back(row, is_inline):
    assert cells_of(xlsx_of([row], constant_memory=is_inline)) == [row]
