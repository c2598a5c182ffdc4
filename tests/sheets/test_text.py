"""CSV and pasted cells, as people really save them."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.adapters import sheets
from tests.sheets.files import cells_of, rows_of

ROWS = [
    ["Name", "Postcode", "Amount", "Notes"],
    ["Müller, Jürgen", "01067", "1.234,50", 'Größe; "groß"\nund schön'],
    ["Lefèvre", None, "7,00"],
]


def written(rows, separator=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, **options).writerows(rows)
    return text.getvalue()


def pasted(text, **options):
    return [row.cells for row in sheets.read_text(text, **options).rows]


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_any_separator_and_line_end_reads_the_same(separator, line_end, quoting):
    text = written(ROWS, separator, lineterminator="\n", quoting=quoting)
    assert pasted(text.replace("\n", line_end)) == ROWS


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_encoding_reads_the_same_and_a_guess_is_named(encoding):
    sheet = sheets.read(io.BytesIO(written(ROWS).encode(encoding)))
    assert [row.cells for row in sheet.rows] == ROWS
    assert sheet.guessed_encoding == ("Windows-1252" if encoding == "cp1252" else None)


def test_the_first_accent_may_come_late():
    data = b"Miller,Main Street\n" * 20_000 + "Müller,Straße".encode()
    assert cells_of(data)[-1] == ["Müller", "Straße"]


def test_a_guess_can_be_overruled():
    data = "Łódź;1,5".encode("cp1250")
    assert cells_of(data, encoding="cp1250", separator="") == [["Łódź;1,5"]]


def test_bytes_that_are_not_of_the_encoding_are_refused_and_not_replaced():
    with pytest.raises(sheets.UnreadableFile, match="not utf-8"):
        cells_of("Müller".encode("cp1252"), encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "last_row"),
    [
        ("Clients, March\nSent 1 May, by Ann\nName;Amount\nAnn;1,5", ["Ann", "1,5"]),
        ("Clients;draft\nName,Amount\nAnn,1\nBob,2", ["Bob", "2"]),
        ("Name;Amount, net\nAnn;1,5", ["Ann", "1,5"]),
        ("Ann;1,5;2,5\nBob;2,5;3,5", ["Bob", "2,5", "3,5"]),
        ("id,tags\n1,2;3\n2,4;5", ["2", "4;5"]),
        ("Name, City\nAnn, Rome", ["Ann", "Rome"]),
        ("Clients\n\nName, City\nAnn, Rome", ["Ann", "Rome"]),
        ("Name,Notes\nAnn\nBob\nCy,late", ["Cy", "late"]),
        ("\tName\n\tLee, Ann", [None, "Lee, Ann"]),
        ("Name\nLee, Ann\nStone, Bob", ["Stone, Bob"]),
        ("Amount\n1,50\n2,50", ["2,50"]),
        ("Name\nAnn\nBob|Cy", ["Bob|Cy"]),
        ('"Name"\n"Lee,Ann"\n"Stone,Bob"', ["Stone,Bob"]),
        ("\ufeffsep=:\r\nName,full:City\r\nLee,Ann:Rome", ["Lee,Ann", "Rome"]),
    ],
)
def test_the_separator_is_told_from_punctuation(text, last_row):
    assert pasted(text)[-1] == last_row


def test_rows_have_the_numbers_that_a_spreadsheet_shows():
    data = b'sep=,\nTitle,,\n\n, ,\n,a,"two\nlines",,\n,b\n\x1a'
    rows = rows_of(data, encoding="utf-8")
    assert rows == {1: ["Title"], 4: [None, "a", "two\nlines"], 5: [None, "b"]}


@pytest.mark.parametrize(
    ("line", "cells"),
    [
        ('"Big" Joe,5" nail', ['"Big" Joe', '5" nail']),
        ('"Lee, Ann" , "a ""b"""', ["Lee, Ann", 'a "b"']),
        ('"Lee, Ann" <ann@example.com>,x', ['"Lee, Ann" <ann@example.com>', "x"]),
        ('"say \\"hi\\", Ann",x', ['say "hi", Ann', "x"]),
        ('="01067","=""007"""', ["01067", "007"]),
    ],
)
def test_quotes_outside_the_rules_lose_nothing(line, cells):
    assert pasted(f"a,b\n{line}\nc,d") == [["a", "b"], cells, ["c", "d"]]


@pytest.mark.parametrize("rest", ["", "\nBob,x", '\nBob,"x"\nCy,y'])
def test_a_quote_that_never_closes_swallows_no_row(rest):
    with pytest.raises(sheets.UnreadableFile, match="Line 2"):
        pasted(f'a,b\nAnn,"open{rest}')


def test_a_backslash_before_a_doubled_quote_swallows_no_row_either():
    with pytest.raises(sheets.UnreadableFile, match="Line 2"):
        pasted('a,b\nAnn,"open\\""\nBob,x')


def test_a_table_from_a_chat_is_read_without_its_marks():
    assert pasted("```csv\nName,City\nAnn,Rome\n```") == [["Name", "City"], ["Ann", "Rome"]]
    assert pasted("| Name | City |\n|---|:---:|\n| Ann | Rome |") == [
        [None, "Name ", "City "],
        [None, "Ann ", "Rome "],
    ]


def test_a_row_gives_none_past_its_end():
    [row] = sheets.read_text("a").rows
    assert row.cell(0) == "a"
    assert row.cell(1) is None


def test_columns_have_a_spreadsheets_letters():
    letters = [sheets.column_letters(column) for column in (0, 25, 26, 701, 702)]
    assert letters == ["A", "Z", "AA", "ZZ", "AAA"]


CELLS = st.text('ab1 ,;|\t"\né', max_size=6).map(lambda text: f"x{text}")


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.lists(CELLS, min_size=2, max_size=2), max_size=5),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_is_written_under_headings_is_read_back(rows, separator, quoting):
    rows = [["Name", "City"], *rows]
    assert pasted(written(rows, separator, quoting=quoting)) == rows
