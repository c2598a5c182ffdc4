"""Lists, a row's page and its form in Chromium: wide, on a phone, and on paper."""

import pytest

from app.models import User
from tests.fields.pages.studio import BILLS, BUYERS, Buyer, Remark, Visit, bill, save
from tests.support.browser import PHONE, arrive, audit, press
from tests.support.databases import change

pytestmark = [pytest.mark.slow, pytest.mark.only_on("sqlite")]

LONG_NAME = "Donaudampfschifffahrtsgesellschaftskapitänswitwenrentenversicherung Süd"
SCROLLING_TABLES = """[...document.querySelectorAll(".table-card")]
    .filter(card => card.scrollWidth > card.clientWidth).map(card => card.ariaLabel)"""


@pytest.fixture
def served_app(studio):
    return studio


@pytest.fixture
def pages(acme, studio):
    (buyer_id,) = save(acme, Buyer(name=LONG_NAME))
    (bill_id,) = save(acme, bill(buyer_id, "123456789.50"))
    save(acme, Visit(buyer_id=buyer_id, name=LONG_NAME), Remark(bill_id=bill_id, body=LONG_NAME))
    return [
        f"{BILLS}?due_from=2030-01-02&due_to=2030-01-01",
        BILLS,
        f"{BILLS}/{bill_id}",
        f"{BUYERS}/{buyer_id}",
        f"{BILLS}/new",
    ]


@pytest.mark.parametrize(("screen", "language"), [({}, "en"), (PHONE, "de")])
def test_the_pages_are_accessible_and_nothing_scrolls_sideways(
    studio, browser, pages, screen, language
):
    studio.config["LANGUAGES"] = ["en", "de"]
    change(User, chosen_language=language)
    page = arrive(browser(**screen), "admin", BUYERS)
    for url in pages:
        page.goto(url)
        for summary in page.locator(".fold summary").all():
            summary.click()
        assert page.locator("html").get_attribute("lang") == language
        audit(page)
        assert page.evaluate(SCROLLING_TABLES) == [], url


def test_a_table_without_room_keeps_its_amount_in_view_and_its_rows_low(browser, pages):
    page = arrive(browser(viewport={"width": 660, "height": 800}), "admin", BILLS)
    assert page.evaluate(SCROLLING_TABLES) != []
    amount = page.locator("tbody .cell-amount").bounding_box()
    assert amount["x"] + amount["width"] < 660
    assert amount["height"] < 70  # two lines
    assert page.get_by_title(LONG_NAME).count() == 1


def test_a_phone_has_no_line_of_totals_without_a_figure(browser, pages):
    page = arrive(browser(**PHONE), "admin", BILLS)
    assert page.locator("tfoot").is_visible()
    page.locator("tfoot .cell-amount div").evaluate("figure => figure.remove()")
    assert not page.locator("tfoot").is_visible()


def test_an_empty_fact_is_left_off_paper(browser, pages):
    page = arrive(browser(), "admin", pages[2])
    assert "Fee" in page.locator(".row-facts").inner_text()
    page.emulate_media(media="print")
    assert "Fee" not in page.locator(".row-facts").inner_text()
    assert "Billed to" in page.locator(".row-facts").inner_text()


def test_paper_is_light_and_has_every_column_but_nothing_to_press(browser, pages):
    page = arrive(browser(**PHONE), "admin", pages[3])
    assert page.locator("#related-studio_bills-buyer thead th:visible").count() == 3

    page.emulate_media(media="print")
    assert page.locator("#related-studio_bills-buyer thead th:visible").count() == 6
    assert page.locator(":is(.btn, .sidebar, .topbar, form):visible").count() == 0
    assert page.locator(".print-only:visible").inner_text() == "Acme"
    assert page.evaluate("getComputedStyle(document.body).color") == "rgb(23, 28, 35)"


def test_a_chosen_file_survives_an_error_in_another_field(browser, pages):
    page = arrive(browser(), "admin", f"{BILLS}/new")
    page.set_input_files("#scan", {"name": "a.txt", "mimeType": "text/plain", "buffer": b"Hello"})
    press(page, "Create")
    page.get_by_text("a.txt is kept").wait_for()

    page.select_option("#buyer_id", label=LONG_NAME)
    press(page, "Create")
    assert "a.txt" in page.locator(".row-facts").inner_text()
