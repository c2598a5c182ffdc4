"""A list takes its columns, totals, filters and export from the declarations of its fields."""

import csv
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from app.models import Membership, User
from tests.fields.pages.studio import BILLS, BUYERS, LOANS, Buyer, Loan, bill, deep_buyer, save
from tests.support.api import ACME_API, Program
from tests.support.databases import change, rows, statements


@pytest.fixture
def program(studio, api, member):
    return Program(studio, api(member).key)


def titles(page):
    return sorted(page.texts("tbody .cell-title"))


def exported(page):
    return list(csv.DictReader(page.data.decode("utf-8-sig").splitlines()))


def test_a_list_has_labels_links_and_aligned_numbers(clerk, acme, ann):
    save(acme, bill(ann, "1250.50", copies=1200))
    page = clerk.get(BILLS)
    assert page.texts("thead th")[:3] == ["Bill", "Status", "Billed to"]
    assert page.texts("thead .number") == ["Copies", "Net", "Gross"]
    assert page.texts("tbody .number") == ["1,200", "$1,250.50", "$2,501.00"]
    assert page.texts("tbody td:not(.wide-only)") == ["Bill 1", "Draft", "Ann", "$2,501.00"]
    assert page.click("Ann").path == f"{BUYERS}/{ann}"


def test_one_cell_is_overridden_and_text_stays_text(clerk, acme, ann):
    save(acme, bill(ann, notes="<b>Soon</b>"), bill(ann, due=date(2030, 1, 31)))
    assert clerk.get(BILLS).texts("tbody td:nth-child(4)") == ["31 Jan 2030", "<b>Soon</b>"]


def test_totals_are_of_every_page_that_the_filter_leaves(clerk, acme, globex, ann):
    (stranger,) = save(globex, Buyer(name="Stranger"))
    save(globex, bill(stranger, "999", copies=2))
    save(acme, *(bill(ann, "0.10", copies=2) for _each in range(26)))
    save(acme, bill(ann, "5", copies=2, currency="EUR"), bill(ann, "70", copies=1))
    page = clerk.get(f"{BILLS}?copies_from=2&sort=buyer")
    assert len(titles(page)) == 25
    assert page.texts("tfoot div") == ["54", "€5.00", "$2.60", "€10.00", "$5.20"]
    assert "with the rows not shown" in page


@pytest.fixture
def three_bills(acme, ann):
    # In Berlin, the second is seen in the last moment of a day, and the third in the next one.
    last_moment = datetime(2030, 3, 31, 21, 59, 59, 999999, UTC)
    save(
        acme,
        bill(ann, "0.15", due=date(2030, 1, 1), seen_at=datetime(2030, 3, 30, 23, tzinfo=UTC)),
        bill(ann, "1250.50", due=date(2030, 1, 31), seen_at=last_moment, copies=5),
        bill(ann, "9", seen_at=datetime(2030, 3, 31, 22, tzinfo=UTC), fee=Decimal(3)),
    )


RANGES = {
    "due_from=2030-01-01&due_to=2030-01-31": [1, 2],
    "due_from=2030-01-02": [2],
    "due_to=2030-01-01": [1],
    "copies_from=5&copies_to=5": [2],
    "number_to=2": [1, 2],
    "fee_from=0": [3],
    "net_from=9&net_to=1250.50": [2, 3],
    "gross_from=0.30&gross_to=0.30": [1],
    "created_at_to=2001-01-01": [],
    "created_at_from=2001-01-01": [1, 2, 3],
}
BAD_RANGES = {
    "due_from=2030-02-30": "due_from",
    "due_to=0001-01-01": "due_to",
    "seen_at_to=9999-12-31": "seen_at_to",
    "net_from=NaN": "net_from",
    "net_to=%00": "net_to",
    "copies_to=99999999999999999999": "copies_to",
    "due_from=2030-01-02&due_to=2030-01-01": "due_to",
    "seen_at_from=2030-01-02&seen_at_to=2030-01-01": "seen_at_to",
    "net_from=1&net_to=0": "net_to",
    "net_from=1&net_from=2": "net_from",
}


def test_a_range_includes_both_of_its_ends(clerk, three_bills):
    for query, numbers in RANGES.items():
        assert titles(clerk.get(f"{BILLS}?{query}")) == [f"Bill {n}" for n in numbers], query


def test_a_range_of_times_is_of_whole_days_in_the_readers_zone(clerk, three_bills):
    url = f"{BILLS}?seen_at_from=2030-03-31&seen_at_to=2030-03-31"
    assert titles(clerk.get(url)) == ["Bill 2", "Bill 3"]
    change(User, User.id == clerk.user.id, time_zone="Europe/Berlin")
    assert titles(clerk.get(url)) == ["Bill 1", "Bill 2"]


def test_a_range_is_read_in_the_readers_language(studio, clerk, three_bills):
    studio.config["LANGUAGES"] = ["en", "de"]
    change(User, chosen_language="de")
    page = clerk.get(f"{BILLS}?net_from=1.250&net_to=1.250,5&copies_to=1.000")
    assert titles(page) == ["Bill 2"]
    assert page.value("net_from") == "1.250"


def test_a_bad_range_has_an_error_in_view_and_is_not_exported(clerk, three_bills):
    for query, name in BAD_RANGES.items():
        page = clerk.get(f"{BILLS}?{query}")
        assert page.texts(f".filters #{name}-notes .field-error"), query
        assert titles(page) == []
    assert clerk.get(f"{BILLS}/export.csv?net_from=1&net_to=0").status == 400


def test_the_api_has_the_same_ranges(program, three_bills):
    in_utc = {"seen_at_to=2030-03-30": [1], "seen_at_from=2030-04-01T00:00:00%2B02:00": [3]}
    for query, numbers in (RANGES | in_utc).items():
        found = program.get(f"{ACME_API}/studio_bills?{query}").json["items"]
        assert sorted(each["number"] for each in found) == numbers, query
    for query, name in BAD_RANGES.items():
        assert [*program.get(f"{ACME_API}/studio_bills?{query}").errors] == [name], query


def test_a_list_is_filtered_and_sorted_by_author(clerk, program, acme, ann):
    (owner,) = rows(Membership, organization_id=acme.id, role="owner")
    owner_id = owner.id
    save(acme, bill(ann, author_name="Zoe"), bill(ann, author_id=owner_id), bill(ann))
    save(acme, bill(ann, author_name="Abe"))
    assert titles(clerk.get(f"{BILLS}?author_id={owner_id}")) == ["Bill 2"]
    assert len(program.get(f"{ACME_API}/studio_bills?author_id={owner_id}").json["items"]) == 1
    by_author = clerk.get(f"{BILLS}?sort=author").texts("tbody .cell-title")
    assert by_author == ["Bill 4", "Bill 2", "Bill 1", "Bill 3"]


def test_only_the_filters_in_use_come_out_of_the_fold(clerk, three_bills):
    assert clerk.get(BILLS).texts(".filters .form-label") == ["Search all", "Status"]
    page = clerk.get(BILLS).submit("Search", due_from="2030-01-02")
    assert page.texts(".filters .form-label") == ["Search all", "Status", "Due"]
    assert titles(page) == ["Bill 2"]


def test_sorting_paging_searching_and_the_export_keep_every_filter(clerk, acme, ann):
    bob, cem = save(acme, Buyer(name="Bob"), Buyer(name="Cem"))
    save(acme, *(bill(ann, str(price)) for price in range(1, 27)))
    save(acme, bill(bob, "100"), bill(cem, "200"))
    page = clerk.get(f"{BILLS}?buyer_id=&buyer_id={ann}&buyer_id={bob}&net_from=2").click("Gross")
    assert page.click("Next").texts("tbody .cell-title") == ["Bill 27"]
    assert page.submit("Search").click("Next").texts("tbody .cell-title") == ["Bill 27"]
    numbers = [int(row["Number"]) for row in exported(page.click("Export CSV"))]
    assert numbers == list(range(2, 28))


def test_the_export_has_each_field_under_its_label_and_amounts_with_their_currency(
    clerk, acme, ann
):
    save(acme, bill(ann, "1250.50", currency="EUR", notes="Soon", author_name="Zoe"))
    (row,) = exported(clerk.get(f"{BILLS}/export.csv"))
    assert row["Billed to"] == "Ann"
    assert row["Gross"] == "2501.00"
    assert row["Currency"] == "EUR"
    assert row["Notes"] == "Soon"
    assert row["Author"] == "Zoe"
    assert row["Seen (UTC)"] == ""
    assert "Items" not in row


def test_queries_do_not_grow_with_the_rows(studio, clerk, program, acme):
    members = [each.id for each in rows(Membership, organization_id=acme.id)]

    def add_rows(author_id):
        """The title of a loan names its lender, whose own names the buyers above it."""
        lowest = deep_buyer()
        loan = Loan(lender=lowest, borrower=lowest, backers=[lowest])
        buyer_id, _loan_id = save(acme, lowest, loan)
        save(acme, bill(buyer_id, "1", author_id=author_id))

    def counts():
        found = {}
        for url in (BILLS, f"{BILLS}/export.csv", LOANS, f"{LOANS}/export.csv", f"{BUYERS}?q=low"):
            with statements() as seen:
                assert b"Top / Upper" in clerk.get(url).data
            found[url] = len(seen)
        with statements() as seen:
            assert program.get(f"{ACME_API}/studio_bills").status == 200
        return found | {"api": len(seen)}

    add_rows(members[0])
    add_rows(members[0])
    counts()  # the first request of a session or a key notes that it is in use
    with_few = counts()
    for author_id in members:
        add_rows(author_id)
    assert min(with_few.values()) > 0
    assert counts() == with_few
