"""Numbered rows keep the numbers that their file gives them."""

import pytest

from app.features.imports.tests.steps import imported, preview, table, undone
from app.models.columns import SequenceCounter
from tests.resources import shop as product
from tests.resources.fixtures import make
from tests.resources.shop import CUSTOMERS, ORDERS, ShopOrder, ShopVisit
from tests.support.databases import rows


@pytest.fixture
def ann(shop, acme):
    return make(acme, product.customers, name="Ann")


def subjects():
    return {order.number: order.subject for order in rows(ShopOrder)}


def test_a_second_file_finds_a_row_by_the_number_that_it_has_brought(clerk, ann):
    imported(clerk, "Number;Customer;Subject\n;Ann;c\n7;Ann;b\n2;Ann;a\n", ORDERS)
    assert subjects() == {2: "a", 7: "b", 8: "c"}

    imported(clerk, "Purpose;Order\nAudit;Shop order 2\n", f"{CUSTOMERS}/{ann.id}/shop_visits")
    assert rows(ShopVisit)[0].order_id == rows(ShopOrder, subject="a")[0].id


def test_the_counter_rises_to_an_imported_number_and_never_falls(clerk, ann):
    imported(clerk, "Number;Customer\n7;Ann\n", ORDERS)
    imported(clerk, "Number;Customer\n3;Ann\n", ORDERS)
    assert rows(SequenceCounter, name="shop_orders.number")[0].last == 7


def test_a_number_that_is_taken_repeated_or_unfit_is_refused(clerk, acme, ann):
    make(acme, product.orders, customer_id=ann.id)
    numbers = ["1", "5", "5", "0", "2147483647", "RE-7"]
    file = "Number;Customer\n" + "".join(f"{number};Ann\n" for number in numbers)
    errors = table(imported(clerk, file, ORDERS), "Errors")
    assert [cell for _row, _column, cell, _cause in errors] == ["1", "5", *numbers[3:]]
    assert "leave this column out" in errors[-1][-1]
    assert set(subjects()) == {1, 5}


def test_an_update_by_number_adds_the_missing_rows(clerk, acme, ann):
    make(acme, product.orders, customer_id=ann.id)
    imported(clerk, "Number;Customer;Subject\n1;Ann;a\n9;Ann;b\n", ORDERS, key="number")
    assert subjects() == {1: "a", 9: "b"}


def test_an_update_cannot_change_a_number(clerk, acme, ann):
    order = make(acme, product.orders, customer_id=ann.id)
    assert "cannot be changed" in preview(clerk, f"ID;Number;Subject\n{order.id};4;a\n", ORDERS)


def test_an_undone_file_gets_its_numbers_again(manager, ann):
    undone(imported(manager, "Number;Customer;Subject\n6;Ann;old\n7;Ann;old\n", ORDERS))
    imported(manager, "Number;Customer;Subject\n5;Ann;a\n6;Ann;b\n7;Ann;c\n", ORDERS)
    assert subjects() == {5: "a", 6: "b", 7: "c"}


def test_a_service_that_ignores_the_number_does_so_aloud(clerk, ann, monkeypatch):
    create = product.orders.services.create

    def create_with_the_next_number(actor, values):
        del values["number"]
        return create(actor, values)

    monkeypatch.setattr(product.orders.services, "create", create_with_the_next_number)
    assert "gives its own numbers" in preview(clerk, "Number;Customer\n7;Ann\n", ORDERS)
