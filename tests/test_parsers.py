"""The parsers written here, on any input. Hypothesis is seeded, so each run is the same."""

import csv
import io
import unicodedata
from contextlib import suppress
from datetime import UTC
from urllib.parse import urljoin, urlsplit

from hypothesis import given, settings
from hypothesis import strategies as st

from app.adapters import address_lists
from app.domain import paging
from app.domain.errors import Refusal
from app.domain.organizations import dns_proofs, slugs
from app.models import User
from app.tenancy import hosts
from app.web import spreadsheets
from app.web.downloads import csv_file
from app.web.security import local_path

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)


def text_rich_in(*pieces):
    return st.lists(st.sampled_from(pieces) | st.characters(), max_size=12).map("".join)


HOSTS = text_rich_in("acme", "App", ".", "。", "-", ":80", "ü", "u\u0308", "ß", "xn--", "\n", "K")


@seeded
@given(st.text())
def test_any_name_gives_a_slug_that_is_a_host_label(name):
    slug = slugs.from_name(name)
    assert slug in hosts.RESERVED or slugs.clean(slug) == slug
    assert hosts.normalize(f"{slug}.example.com") == f"{slug}.example.com"


@seeded
@given(text_rich_in("a", "B", "-", "--", " ", "\n", "www", "ı", "K"))
def test_a_slug_is_refused_or_fit_for_a_path_and_a_host(typed):
    with suppress(Refusal):
        slug = slugs.clean(typed)
        assert hosts.normalize(slug) == slug
        assert "." not in slug
        assert slug not in hosts.RESERVED


@seeded
@given(HOSTS)
def test_a_host_has_one_spelling(host):
    if name := hosts.normalize(host):
        assert name.isascii()
        assert urlsplit(f"https://{name}").hostname == name
        spellings = [
            name,
            name.upper(),
            f"{name}.",
            f"{name}:8000",
            unicodedata.normalize("NFC", host),
        ]
        assert set(map(hosts.normalize, spellings)) == {name}


@seeded
@given(st.sampled_from(["", "https://", " ann@"]), HOSTS, text_rich_in("/", "?", "#", "@", ":"))
def test_a_pasted_address_is_refused_or_gives_a_name(before, host, after):
    with suppress(Refusal):
        name = dns_proofs.clean(f"{before}{host}.com/{after}")
        assert hosts.normalize(name) == name == dns_proofs.clean(name)


@seeded
@given(text_rich_in("/", "//", "\\", "\t", "\n", " ", "evil.test", "https:", "@", "..", "%2f"))
def test_next_never_leaves_the_site(typed):
    if path := local_path(f"/{typed}") or local_path(typed):
        as_browsers_read_it = path.translate({9: None, 10: None, 13: None, ord("\\"): "/"})
        assert urlsplit(urljoin("https://app.test/a", as_browsers_read_it)).netloc == "app.test"
        assert not as_browsers_read_it.startswith("//")


@seeded
@given(st.datetimes(timezones=st.just(UTC)).filter(lambda when: when.year > 1970), st.uuids())
def test_a_cursor_comes_back_as_it_went(moment, row_id):
    cursor = paging._cursor(User(id=row_id, created_at=moment))  # noqa: SLF001
    assert [each.value for each in paging._read_cursor(User, cursor)] == [moment, row_id]  # noqa: SLF001


@seeded
@given(text_rich_in("1", "9" * 20, "-", "f" * 32, "_", " ", "٣"))
def test_any_other_cursor_is_a_place_or_nothing(cursor):
    place = paging._read_cursor(User, cursor)  # noqa: SLF001
    assert place is None or place[0].value.tzinfo is UTC


@seeded
@given(st.binary() | text_rich_in(",", ";", '"', "\n", "\r", "<", "a@example.com", "email").map(
    lambda text: text.encode("utf-16", "surrogatepass")
))  # fmt: skip
def test_any_file_is_read_as_a_list_or_refused(data):
    with suppress(address_lists.UnreadableList):
        text, _ = address_lists.decode(io.BytesIO(data))
        assert all(isinstance(entry.email, str) for entry in address_lists.read(text, ["admin"]))


@seeded
@given(st.lists(text_rich_in(*"=+@-\"',;\n\t "), min_size=1, max_size=4))
def test_exported_cells_stay_apart_and_none_is_a_formula(cells):
    written = "".join(csv_file("a.csv", [cells]).response).removeprefix("\ufeff")
    (row,) = csv.reader(io.StringIO(written, newline=""))
    assert [spreadsheets.unescape(cell) for cell in row] == cells
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in row)


def test_no_formula_begins_where_a_spreadsheet_might_split_a_cell():
    written = "".join(csv_file("a.csv", [["a; =1", "a\n\t+1", "a - b"]]).response)
    assert written[1:] == """"a;' =1","a\n'\t'+1","a - b"\r\n"""
