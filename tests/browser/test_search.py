"""The keys that lead to the search box, in Chromium."""

import pytest
from playwright.sync_api import expect

from tests.resources.fixtures import make
from tests.resources.fixtures import shop as shop
from tests.resources.fixtures import shop_permissions as shop_permissions
from tests.resources.fixtures import shop_tables as shop_tables
from tests.resources.shop import CUSTOMERS, customers
from tests.support.browser import PHONE, arrive, audit

pytestmark = [pytest.mark.slow, pytest.mark.only_on("sqlite")]


@pytest.fixture
def served_app(shop):
    return shop


def test_a_key_leads_to_the_search_box_on_any_screen(browser, acme):
    make(acme, customers, name="Ann Lee", notes="She is in Köln.")
    page = arrive(browser(), "member", CUSTOMERS)
    box = page.get_by_role("searchbox", name="Search everything")
    page.keyboard.press("/")
    expect(box).to_be_focused()
    expect(box).to_have_value("")

    list_box = page.get_by_role("searchbox", name="Search this list")
    list_box.press("/")
    expect(list_box).to_have_value("/")

    page.set_viewport_size(PHONE["viewport"])
    page.keyboard.press("Control+k")
    page.keyboard.type("ann koln\n")
    expect(page.locator(".search-title")).to_have_text("Ann Lee")
    audit(page)
    page.keyboard.press("Meta+k")
    expect(page.locator("main input[name=q]")).to_be_focused()
