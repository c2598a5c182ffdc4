"""A row's page has its facts, its lines, its children and the rows that refer to it."""

from decimal import Decimal

from tests.fields.pages.studio import (
    BILLS,
    BUYERS,
    Buyer,
    Loan,
    Remark,
    Visit,
    bill,
    deep_buyer,
    save,
)
from tests.support.cast import account, signed_in
from tests.support.databases import statements

BILLS_OF_BUYER = "#related-studio_bills-buyer"


def follow(page, selector):
    return page.client.get(page.tree.css_first(selector).attrs["href"])


def test_it_has_the_state_beside_the_title_and_the_totals_below_the_lines(clerk, acme, ann):
    (bill_id,) = save(acme, bill(ann, "10", copies=3, author_name="Zoe"))
    page = clerk.get(f"{BILLS}/{bill_id}")
    assert page.texts(".page-title") == ["Bill 1 Status Draft"]
    assert "Status" not in page.texts(".row-facts dt")
    assert page.fact("Billed to") == "Ann"
    assert page.fact("Author") == "Zoe"
    assert page.fact("Fee") == "—"
    assert page.fact("Copies") == "3 on paper"
    assert page.texts("#facts-items tbody td") == ["Work", "$10.00"]
    assert page.texts("#facts-items .line-totals > div") == ["Net $10.00", "Gross $20.00"]


def test_the_latest_rows_that_refer_to_it_are_shown_with_the_totals_of_all(clerk, acme, ann):
    (bob,) = save(acme, Buyer(name="Bob"))
    save(acme, *(bill(ann, "1") for _each in range(11)), bill(bob, "500"))
    page = clerk.get(f"{BUYERS}/{ann}")
    assert page.texts(f"{BILLS_OF_BUYER} h2") == ["Bills"]
    assert page.texts(f"{BILLS_OF_BUYER} tbody .cell-title")[::9] == ["Bill 11", "Bill 2"]
    assert page.texts(f"{BILLS_OF_BUYER} tfoot div") == ["11", "$11.00", "$22.00"]
    assert "Billed to" not in page.texts(f"{BILLS_OF_BUYER} thead th")
    assert len(follow(page, f"{BILLS_OF_BUYER} .actions a").texts("tbody tr")) == 11


def test_a_new_one_has_the_reference_filled_in(clerk, acme, globex, ann):
    page = clerk.get(f"{BUYERS}/{ann}")
    assert page.click("New bill").submit("Create").fact("Billed to") == "Ann"
    assert follow(page, "#related-studio_loans-backers .btn").value("backer_ids") == [str(ann)]

    (stranger,) = save(globex, Buyer(name="Stranger"))
    assert "Stranger" not in clerk.get(f"{BILLS}/new?buyer_id={stranger}")
    assert clerk.get(f"{BILLS}/new?buyer_id=nonsense").value("buyer_id") == ""


def test_references_to_one_model_are_told_apart(clerk, acme, ann):
    (bob,) = save(acme, Buyer(name="Bob", group_id=ann))
    save(acme, Loan(lender_id=ann, borrower_id=bob))
    page = clerk.get(f"{BUYERS}/{ann}")
    assert page.texts("#related-studio_loans-lender h2 span") == ["with this as “Lender”"]
    assert page.texts("#related-studio_loans-lender tbody td") == ["From Ann", "Ann / Bob"]
    assert page.texts("#related-studio_loans-borrower tbody td") == []
    assert page.texts("#related-studio_buyers-group tbody td") == ["Ann / Bob"]


def test_the_link_to_all_filters_by_a_reference_that_the_list_does_not_show(clerk, acme, ann):
    backer = Buyer(name="Bob")
    bob, _loan_id = save(acme, backer, Loan(lender_id=ann, borrower_id=ann, backers=[backer]))
    save(acme, Loan(lender_id=bob, borrower_id=bob))
    page = follow(clerk.get(f"{BUYERS}/{bob}"), "#related-studio_loans-backers .actions a")
    assert page.texts("tbody .cell-title") == ["From Ann"]


def test_a_table_and_its_button_are_only_for_those_who_may_open_them(studio, acme, ann):
    save(acme, Loan(lender_id=ann, borrower_id=ann), bill(ann))
    page = signed_in(studio, account("viewer")).get(f"{BUYERS}/{ann}")
    assert page.offers("Bill 1")
    assert not page.offers("New bill")
    assert "From Ann" not in page
    assert "loans" not in page


def test_a_page_that_its_view_refuses_shows_none_of_its_tables(clerk, acme):
    (private,) = save(acme, Buyer(name="Private"))
    save(acme, bill(private), Visit(buyer_id=private, name="Secret visit"))
    page = clerk.get(f"{BUYERS}/{private}")
    assert page.status == 403
    assert "Bill 1" not in page
    assert "Secret visit" not in page


def test_children_have_a_table_and_are_paged_on_a_row_that_they_refer_to(clerk, acme, ann):
    (bill_id,) = save(acme, bill(ann))
    for number in range(11):
        save(acme, Visit(buyer_id=ann, bill_id=bill_id, name=f"V{number}", hours=Decimal("1.5")))
    page = clerk.get(f"{BUYERS}/{ann}")
    assert page.texts("#children tfoot div") == ["16.50"]
    assert page.tree.css_first(".rows-card").id == "children"

    older = clerk.get(f"{BILLS}/{bill_id}").click("Older")
    assert older.texts("#related-studio_visits-bill tbody td") == ["V0", "Ann", "1.50"]
    assert "V10" in older.click("Newest")


def test_comments_are_shown_whole_and_in_order(clerk, acme, ann):
    (bill_id,) = save(acme, bill(ann))
    long_text = "<i>Word</i> " * 200 + "end"
    save(acme, Remark(bill_id=bill_id, body=long_text), Remark(bill_id=bill_id, body="Second"))
    assert clerk.get(f"{BILLS}/{bill_id}").texts("#children li p") == [long_text, "Second"]


def test_a_long_text_is_whole_in_a_table_of_children_too(clerk, acme, ann):
    report = "Word " * 200 + "end"
    save(acme, Visit(buyer_id=ann, name="Call", report=report))
    assert clerk.get(f"{BUYERS}/{ann}").texts("#children tbody .cell-title") == [f"Call {report}"]


def test_its_queries_do_not_grow_with_the_rows_in_its_tables(studio, clerk, acme, ann):
    def count_after_adding(number):
        for _each in range(number):
            other = deep_buyer()
            other_id, bill_id = save(acme, other, bill(ann, "1"))
            save(acme, Loan(lender_id=other_id, borrower_id=ann))
            save(acme, Visit(buyer_id=ann, bill_id=bill_id, name="Call"))
        with statements() as seen:
            assert "From Top / Upper" in clerk.get(f"{BUYERS}/{ann}")
        return len(seen)

    count_after_adding(1)  # the first request of a session notes that it is in use
    assert count_after_adding(1) == count_after_adding(5)


def test_a_form_marks_what_is_optional_and_puts_the_focus_where_work_starts(clerk, ann):
    page = clerk.get(f"{BILLS}/new")
    labels = ["Billed to", "Due (optional)", "Copies", "Scan (optional)", "Anything else"]
    assert page.texts("main .form-label") == labels
    assert page.texts("#buyer_id-notes") == ["Whose name is on it."]
    assert [each.id for each in page.tree.css("[autofocus]")] == ["buyer_id"]

    refused = page.submit("Create", buyer_id=ann, copies="many")
    assert [each.id for each in refused.tree.css("[autofocus]")] == ["copies"]


def test_the_sidebar_has_the_product_before_administration(clerk):
    page = clerk.get(BILLS)
    product = page.texts(".sidebar > nav > a")
    assert product[0] == "Dashboard"
    assert product[-1] == "Bills"
    assert page.texts(".sidebar-group > *")[:2] == ["Administration", "Members"]
