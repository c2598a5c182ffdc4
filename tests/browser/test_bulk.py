"""Ticking rows, in Chromium."""

import pytest
from playwright.sync_api import expect

from tests.resources.bulk_support import customers_named, names_in_database
from tests.resources.fixtures import shop as shop
from tests.resources.fixtures import shop_permissions as shop_permissions
from tests.resources.fixtures import shop_tables as shop_tables
from tests.resources.shop import CUSTOMERS
from tests.support.browser import PHONE, arrive, audit, press

pytestmark = [pytest.mark.slow, pytest.mark.only_on("sqlite")]


@pytest.fixture
def served_app(shop):
    return shop


def test_the_action_takes_just_the_rows_that_look_ticked(browser, acme):
    customers_named(acme, *(f"Firm {number:02}" for number in range(26)))
    page = arrive(browser(**PHONE), "admin", CUSTOMERS)
    page.get_by_label("The whole list (26 rows)").check()
    page.get_by_label("Tick Firm 25").uncheck()
    expect(page.get_by_label("The whole list")).not_to_be_checked()
    page.get_by_label("Tick Firm 23").click(modifiers=["Shift"])
    expect(page.locator("#bulk-count")).to_have_text("Ticked: 22")
    audit(page)

    page.get_by_label("Action for the ticked rows").select_option(label="Delete")
    press(page, "Continue")
    audit(page)
    press(page, "Delete")
    expect(page.locator(".notice")).to_contain_text("22 rows have been deleted")
    assert names_in_database() == ["Firm 00", "Firm 23", "Firm 24", "Firm 25"]
