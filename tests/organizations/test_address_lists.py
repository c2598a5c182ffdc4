"""Lists of people, as spreadsheets and mail programs really write them."""

import codecs
from io import BytesIO

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.adapters import address_lists
from app.adapters.address_lists import UnreadableList
from tests.sheets.files import ods_cell, ods_row, ods_with, xlsx, xlsx_of

CLEAN = "email,name,role\nann@example.com,Ann Lee,admin\njose@example.com,José Núñez,\n"
PEOPLE = [("ann@example.com", "Ann Lee", "admin"), ("jose@example.com", "José Núñez", "")]

TEXTS = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "a title row": "Our team, as of March,,\n,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n,,\n\n"),
    "a code fence": f"```csv\n{CLEAN}```\n",
    "spaces": CLEAN.replace(",", " , "),
    "no headings": CLEAN.partition("\n")[2],
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "names in the address": "Ann Lee <ann@example.com>,admin\nJosé Núñez <jose@example.com>",
    "repeated headings": CLEAN.replace("admin\n", "admin\nemail,name,role\n"),
    "a title about email": "Email list\n" + CLEAN,
    "loose headings": "Username,Name,Email ID,Role,Manager Email\n"
    "al,Ann Lee,ann@example.com,admin,boss@example.com\njn,José Núñez,jose@example.com,,",
    "two addresses": CLEAN.replace("ann@example.com", "ann@example.com ::: ann@example.org"),
    "French": "Prénom,Nom,Adresse de messagerie,Rôle,Adresse de messagerie 2\n"
    "Ann,Lee,ann@example.com,admin,ann@example.org\nJosé,Núñez,jose@example.com,,",
    "Spanish": "Nombre;Apellidos;Correo electrónico;Rol\n"
    "Ann;Lee;ann@example.com;admin\nJosé;Núñez;jose@example.com;",
    "other columns": "Role,Last Name,First Name,Desk,E-mail Address\n"
    "admin,Lee,Ann,4,ann@example.com\n,Núñez,José,5,mailto:jose@example.com",
}


def read(data):
    text, _ = address_lists.decode(BytesIO(data))
    return [entry[:3] for entry in address_lists.read(text, ["admin"])]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_each_encoding_reads_the_same(encoding):
    assert read(CLEAN.encode(encoding)) == PEOPLE


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("François Lefèvre", "cp1252"),
        ("Иван Петров", "cp1251"),
        ("Łukasz Wałęsa", "cp1250"),
        ("Γιώργος Παπάς", "cp1253"),
        ("山田太郎", "cp932"),
    ],
)
def test_a_windows_code_page_is_recognized_and_named_as_a_guess(name, encoding):
    text = CLEAN.replace("José Núñez", name)
    decoded, guess = address_lists.decode(BytesIO(text.encode(encoding)))
    assert decoded == text
    assert codecs.lookup(guess).name == encoding


@pytest.mark.parametrize("name", ["José Núñez", "Zoë"])
def test_a_list_that_fits_several_code_pages_keeps_its_addresses_and_is_named_as_a_guess(name):
    data = CLEAN.replace("José Núñez", name).encode("cp1252")
    assert [row[0] for row in read(data)] == ["ann@example.com", "jose@example.com"]
    assert address_lists.decode(BytesIO(data))[1]


def test_a_file_of_two_encodings_loses_no_address_and_is_named_as_a_guess():
    data = CLEAN.encode().replace("ñ".encode(), "ñ".encode("cp1252"))
    assert [row[0] for row in read(data)] == ["ann@example.com", "jose@example.com"]
    assert address_lists.decode(BytesIO(data))[1]


@pytest.mark.parametrize(
    ("line", "name", "role"),
    [
        ("admin,Ann Lee,ann@example.com", "Ann Lee", "admin"),
        ("Ann,Lee,admin,ann@example.com", "Ann Lee", "admin"),
        ("ann@example.com,Ann,Lee", "Ann Lee", ""),
        ("ann@example.com,Ann,Lee,admin", "Ann Lee", "admin"),
        ("ann@example.com,admin,Ann Lee", "Ann Lee", "admin"),
        ("ann@example.com,Ann Lee,boss", "Ann Lee", "boss"),  # to be refused, and not dropped
        ("ann@example.com,Ann,admn", "Ann", "admn"),
        ("Ann Lee ann@example.com", "Ann Lee", ""),
        ("Ann Lee: ann@example.com", "Ann Lee", ""),
        ("Ann Lee ann@example.com admin", "Ann Lee", "admin"),
        ("ann@example.com - Ann Lee", "Ann Lee", ""),
        ("ann@example.com Ann Lee", "Ann Lee", ""),
        ("ann@example.com admin", "", "admin"),
        ("- ann@example.com", "", ""),
        ("•\tann@example.com", "", ""),
        ("2. Ann Lee <ann@example.com>", "Ann Lee", ""),
        ("- [ ] ann@example.com", "", ""),
    ],
)
def test_a_line_is_read_without_headings(line, name, role):
    assert read(line.encode()) == [("ann@example.com", name, role)]


@pytest.mark.parametrize("layout", TEXTS)
def test_each_layout_reads_the_same(layout):
    assert read(TEXTS[layout].encode()) == PEOPLE


def test_a_workbook_reads_the_same_and_keeps_its_row_numbers():
    rows = [["Our team"], [], *(line.split(",") for line in CLEAN.splitlines())]
    in_ods = ods_with("".join(ods_row(*map(ods_cell, row)) for row in rows))
    for data in (xlsx_of(rows), in_ods):
        assert read(data) == PEOPLE
        text, _ = address_lists.decode(BytesIO(data))
        assert [entry.line for entry in address_lists.read(text, [])] == [4, 5]


def test_a_workbooks_list_is_found_after_a_cover_sheet():
    def fill(book):
        book.add_worksheet().write("A1", "Exported in March")
        book.add_worksheet()
        book.add_worksheet().write("A1", "ann@example.com")

    assert read(xlsx(fill)) == [("ann@example.com", "", "")]


@pytest.mark.parametrize(
    ("row", "cause"),
    [(ods_cell("ann@example.com"), "1000 people"), (ods_cell("x" * 9000), "limit of 2 MB")],
    ids=["rows", "text"],
)
def test_a_workbook_has_the_limits_of_a_text(row, cause):
    with pytest.raises(UnreadableList, match=cause):
        read(ods_with(ods_row(row, repeats=3000)))


def test_a_mail_programs_line_of_recipients_is_one_entry_each():
    line = b'"Lee, Ann" <ann@example.com>; bob@example.com; Cy <cy@example.com>'
    assert [entry[:2] for entry in read(line)] == [
        ("ann@example.com", "Lee, Ann"),
        ("bob@example.com", ""),
        ("cy@example.com", "Cy"),
    ]


@pytest.mark.parametrize(
    "line",
    [
        "To: Ann Lee <ann@example.com>; Bob <bob@example.com>",
        "To: Ann Lee <ann@example.com>\nCc: Bob <bob@example.com>",
        "Ann Lee (ann@example.com); Bob (bob@example.com)",
        "Ann Lee (ann@example.com)\nBob [mailto:bob@example.com]",
        "ann@example.com (Ann Lee), bob@example.com (Bob)",
        "'Ann Lee' <ann@example.com> \"Bob\" <bob@example.com>,",
        "Ann Lee <ann@example.com<mailto:ann@example.com>>; [Bob](mailto:bob@example.com)",
    ],
)
def test_each_mail_programs_form_reads_the_same(line):
    assert read(line.encode()) == [
        ("ann@example.com", "Ann Lee", ""),
        ("bob@example.com", "Bob", ""),
    ]


@pytest.mark.parametrize(
    ("line", "people"),
    [
        (
            "Ann Lee; Bob Stone <bob@example.com>",
            [("", "Ann Lee"), ("bob@example.com", "Bob Stone")],
        ),
        (
            "Ann Lee, Bob Stone <bob@example.com>",
            [("", "Ann Lee"), ("bob@example.com", "Bob Stone")],
        ),
        ("Stone, Bob <bob@example.com>; Ann", [("bob@example.com", "Stone, Bob"), ("", "Ann")]),
        ("To: bob@example.com <bob@example.com>", [("bob@example.com", "")]),
        ("bob stone@example.com", [("bob stone@example.com", "")]),
        ("a@example.com <b@example.com>", [("a@example.com <b@example.com>", "")]),
    ],
)
def test_nobody_is_merged_with_a_neighbour_or_guessed_at(line, people):
    assert [entry[:2] for entry in read(line.encode())] == people


def test_under_unknown_headings_a_row_is_still_one_person():
    rows = read("Имя,Фамилия,Почта,Почта 2\nAnn,Lee,ann@example.com,ann@example.org".encode())
    assert rows[1:] == [("ann@example.com", "Ann Lee", "")]


def test_a_line_of_addresses_below_a_line_of_names_loses_none():
    assert [row[0] for row in read(b"Ann;Bob;Cy\na@b.co;b@b.co;c@b.co")][1:] == [
        "a@b.co",
        "b@b.co",
        "c@b.co",
    ]


def test_a_first_name_stays_even_if_the_last_begins_with_it():
    assert read("Prénom,Nom,Email\nJean,Jeanneret,j@b.co".encode())[0][1] == "Jean Jeanneret"


def test_a_long_run_of_words_is_one_entry_to_refuse():
    """benchmarks.readers times this, and its like."""
    rows = read(("a@b.co,c@d.co," + "x " * 24_000 + "\n").encode() * 2)
    assert [row[0] for row in rows] == ["a@b.co", "c@d.co", ""] * 2


def test_a_row_without_an_address_is_kept_to_be_reported():
    assert read(b"email,name\n,Ann\nbob,Bob") == [("", "Ann", ""), ("bob", "Bob", "")]


def test_an_address_in_a_title_is_not_taken_for_a_person():
    first, *others = read(f"Exported by,hr@example.com\n{CLEAN}".encode())
    assert first[0] == "Exported by hr@example.com"
    assert others == PEOPLE


def test_a_remark_about_email_is_not_taken_for_headings():
    rows = read(b"ann@example.com\nBob,no email\ncy@example.com")
    assert [row[0][:3] for row in rows] == ["ann", "Bob", "cy@"]


def test_a_lone_heading_does_not_hide_the_rest_of_a_line():
    rows = read(b"Emails\nann@example.com, bob@example.com")
    assert [row[0] for row in rows] == ["ann@example.com", "bob@example.com"]


def test_a_quote_that_never_closes_swallows_nobody():
    text = b'email,name\nann@example.com,"Ann\nbob@example.com,Bob\ncy@example.com,Cy'
    with pytest.raises(UnreadableList, match="Line 2"):
        read(text)


@settings(derandomize=True, deadline=None, database=None)
@given(st.binary() | st.text(alphabet='a@.,;"<> \n\t').map(str.encode))
def test_any_bytes_give_entries_or_a_reason(data):
    try:
        outcome = read(data)
    except UnreadableList as error:
        outcome = str(error)
    assert outcome
