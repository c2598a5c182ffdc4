"""Forms in Chromium: Back, reload, a second tab, a lost answer and the picker."""

import pytest
from playwright.sync_api import expect

from tests.forms.conftest import SHOP, add_many_buyers
from tests.forms.conftest import bob as bob
from tests.forms.conftest import order as order
from tests.forms.conftest import shop as shop
from tests.forms.conftest import shop_tables as shop_tables
from tests.forms.shop import Order, OrderCopy
from tests.support.browser import PHONE, arrive, audit, fill, press, sign_in
from tests.support.cast import ACME
from tests.support.client import PASSWORD
from tests.support.databases import count, rows

pytestmark = pytest.mark.only_on("sqlite")
with_and_without_script = pytest.mark.parametrize("has_script", [True, False])


@pytest.fixture
def served_app(shop):
    return shop


def save(page, notice="Saved."):
    press(page, "Save")
    expect(page.locator(".notice")).to_contain_text(notice)


def search(page, label, text):
    page.get_by_label(f"Search for {label}").fill(text)
    expect(page.locator(".finder small", has_text=f"“{text}”")).to_be_attached()


@with_and_without_script
def test_back_after_a_colleagues_edit_keeps_their_work(browser, bob, order, has_script):
    page = arrive(browser(java_script_enabled=has_script), "member", f"{order}/edit")
    fill(page, title="Ann's")
    save(page)
    bob.get(f"{order}/edit").submit("Save", title="Bob's", status="paid", urgent="y")
    page.go_back()
    expect(page.locator("#title")).to_have_value("Ann's")  # so the browser did restore it
    fill(page, notes="More")
    save(page)
    (saved,) = rows(Order)
    assert saved.title == "Bob's"
    assert saved.status == "paid"
    assert saved.urgent
    assert saved.notes == "More"


def test_back_to_unsent_input_that_a_colleague_has_overtaken_is_a_warning(browser, bob, order):
    page = arrive(browser(), "member", f"{order}/edit")
    fill(page, title="Ann's")
    page.goto(order)
    bob.get(f"{order}/edit").submit("Save", title="Bob's")
    page.go_back()
    press(page, "Save")
    expect(page.locator("#title-notes")).to_contain_text("“Bob's”")
    assert rows(Order)[0].title == "Bob's"
    save(page)
    assert rows(Order)[0].title == "Ann's"


def test_back_to_correct_or_undo_ones_own_edit_just_saves(browser, order):
    page = arrive(browser(), "member", f"{order}/edit")
    fill(page, title="Tpyo")
    page.select_option("#status", "paid")
    save(page)
    page.go_back()
    fill(page, title="Typo")
    page.select_option("#status", "open")
    save(page)
    (saved,) = rows(Order)
    assert saved.title == "Typo"
    assert saved.status == "open"


@with_and_without_script
def test_send_back_send_makes_one_row_unless_something_is_changed(browser, acme, has_script):
    page = arrive(browser(java_script_enabled=has_script), "member", f"{SHOP}/new")
    fill(page, title="Once")
    page.set_input_files("#scan", {"name": "a.pdf", "mimeType": "text/plain", "buffer": b"scan"})
    save(page)
    page.go_back()
    save(page, "saved already")
    assert count(Order) == 1
    page.go_back()
    fill(page, title="Another")
    save(page)
    assert count(Order) == 2


def test_a_reload_shows_the_colleagues_edit_and_saves_on_top_of_it(browser, bob, order):
    page = arrive(browser(), "member", f"{order}/edit")
    bob.get(f"{order}/edit").submit("Save", title="Bob's", status="paid")
    page.reload()
    expect(page.locator("#status")).to_have_value("paid")
    fill(page, title="Bob's, and Ann's")
    save(page)
    assert rows(Order)[0].title == "Bob's, and Ann's"


def test_a_reload_after_a_lost_answer_makes_no_second_row(browser, acme):
    def lose_the_answer(route):
        route.fetch(max_redirects=0)
        route.fulfill(body="The answer was lost.")

    page = arrive(browser(), "member", f"{SHOP}/new")
    page.route("**/new", lose_the_answer, times=1)
    fill(page, title="Once")
    press(page, "Save")
    expect(page.get_by_text("The answer was lost.")).to_be_visible()
    page.reload()
    expect(page.get_by_text("This has been saved already.")).to_be_visible()
    assert count(Order) == 1


def test_two_tabs_with_one_long_text_and_a_file_each(browser, order):
    long = "Both leave this as it is.\n    So they do this, with its indent.\n" * 5
    first = arrive(browser(**PHONE), "member", f"{order}/edit")
    second = first.context.new_page()
    second.goto(first.url)
    for page, who in ((first, "Ann"), (second, "Bob")):
        fill(page, notes=f"{long}Call {who}.")
        scan = {"name": f"{who}.pdf", "mimeType": "text/plain", "buffer": who.encode()}
        page.set_input_files("#scan", scan)
    save(first)
    assert first.inner_text("dd") == f"{long}Call Ann."
    press(second, "Save")
    assert second.inner_text(".other-version") == f"{long}Call Ann."
    audit(second)
    save(second)
    second.goto(f"{order}/edit")
    expect(second.get_by_text("Now: Bob.pdf")).to_be_visible()


def test_an_edit_of_a_deleted_row_shows_the_input(browser, bob, order, console_errors):
    page = arrive(browser(**PHONE), "member", f"{order}/edit")
    fill(page, notes="An hour's work")
    bob.get(f"{order}/delete").submit("Delete")
    press(page, "Save")
    expect(page.locator("#entered")).to_contain_text("An hour's work")
    audit(page)
    assert "404" in console_errors.pop()


def test_signing_out_and_in_from_a_second_tab(browser, acme):
    first = sign_in(browser(), "member")
    second = first.context.new_page()
    second.goto(first.url)
    for page in (first, second):
        page.click(".user-menu summary")
        press(page, "Sign out")
        page.wait_for_url("/")
        page.goto("/auth/signin")
    for page in (first, second):
        fill(page, email="member@example.com", password=PASSWORD)
        press(page, "Sign in")
        page.wait_for_url(f"{ACME}/dashboard")


def test_a_search_chooses_nothing_and_drops_no_choice(browser, acme, order):
    buyers = add_many_buyers(acme)
    page = arrive(browser(), "member", f"{order}/edit")
    search(page, "buyer", "buyer 1")
    expect(page.locator("#buyer_id")).to_have_value("")
    page.select_option("#buyer_id", label="Buyer 10")
    search(page, "buyer", "buyer 2")
    search(page, "copies", "buyer 3")
    page.get_by_label("Buyer 3", exact=True).check()
    search(page, "copies", "buyer 4")
    save(page)
    assert rows(Order)[0].buyer_id == buyers[10].id
    assert [copy.buyer_id for copy in rows(OrderCopy)] == [buyers[3].id]


def test_a_search_in_a_lists_filter_chooses_nothing(browser, acme, order):
    add_many_buyers(acme)
    page = arrive(browser(), "member", SHOP)
    page.locator(".fold summary").click()
    search(page, "buyer", "buyer 1")
    with page.expect_navigation():
        press(page, "Search")
    expect(page.locator("#buyer_id")).to_have_value("")
    expect(page.get_by_role("heading", name="First")).to_be_visible()


def test_back_keeps_what_a_search_had_found(browser, acme):
    buyers = add_many_buyers(acme)
    page = arrive(browser(), "member", f"{SHOP}/new")
    fill(page, title="Once")
    search(page, "buyer", "buyer 0")
    page.select_option("#buyer_id", label="Buyer 0")
    search(page, "copies", "buyer 3")
    page.get_by_label("Buyer 3", exact=True).check()
    save(page)
    page.go_back()
    expect(page.locator("#buyer_id")).to_have_value(str(buyers[0].id))
    expect(page.locator("#copied_ids :checked")).to_have_count(1)
    save(page, "saved already")
    assert count(Order) == 1
