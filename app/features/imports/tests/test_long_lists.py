"""A small file that refers to a long list does not pay for all of that list's rows."""

import pytest
from sqlalchemy import event

from app.features.imports.reading import names
from app.features.imports.tests.steps import finished, imported, preview, table, upload
from tests.resources import shop as product
from tests.resources.fixtures import make
from tests.resources.shop import ORDERS, ShopCustomer, ShopOrder
from tests.support.databases import rows


@pytest.fixture(autouse=True)
def ids(shop, acme, monkeypatch):
    monkeypatch.setattr(names, "LONG_LIST", 5)
    listed = ["Ann", "Anna", "Café", "Cafe", "Zoe"]
    return {name: make(acme, product.customers, name=name).id for name in listed}


def test_it_is_checked_in_the_background(clerk):
    page = upload(clerk, "Customer\nAnn\n", ORDERS).submit("Preview")
    assert "0 of 1" in page
    assert finished(page).offers("Import 1 row")


def test_only_the_rows_that_it_names_are_loaded(clerk, ids):
    loaded = set()

    def note(row, _context):
        loaded.add(row.name)

    event.listen(ShopCustomer, "load", note)
    result = imported(clerk, f"Customer\nann\nCAFE\n{ids['Anna']}\n", ORDERS)
    event.remove(ShopCustomer, "load", note)

    assert loaded == {"Ann", "Anna", "Café", "Cafe"}
    assert [order.customer_id for order in rows(ShopOrder)] == [ids["Ann"], ids["Anna"]]
    assert "Several are called “CAFE”" in result


def test_a_name_that_the_lists_search_misses_is_still_found(clerk, monkeypatch):
    by_notes = product.services_for(ShopCustomer, ["notes"]).search
    monkeypatch.setattr(product.customers.services, "search", by_notes)
    assert table(preview(clerk, "Customer\nZoe\n", ORDERS), "Preview") == [["2", "Zoe"]]
