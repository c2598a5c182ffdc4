"""What `add_resource` and `list_route` do."""

import pytest
from flask import Blueprint

from app.web import resources
from tests.resources.fixtures import make
from tests.resources.shop import BLUEPRINTS, CUSTOMERS, LABELS, customers, visits
from tests.support.cast import account, signed_in

APART = Blueprint("apart", __name__)  # other tests share the app that has only the shop


@pytest.fixture
def with_titles(shop, app_with, monkeypatch):
    """The shop, whose lists have some more pages that show their titles."""
    monkeypatch.setattr(resources, "LIST_ROUTES", list(resources.LIST_ROUTES))

    def title(rows):
        return str(rows.title)

    resources.list_route("/title", "title", like="edit")(title)
    resources.list_route("/open-title", "open_title")(title)
    resources.list_route("/paid-title", "paid_title", like="mark_paid")(title)
    resources.list_route("/shown", "show")(title)
    return app_with(*BLUEPRINTS, APART)


def test_only_the_fields_of_its_form_are_writable():
    names = [field.name for field in customers.writable]
    assert "labels" in names
    assert "secret" not in names
    assert "ordered" not in names


def test_a_list_below_a_parent_has_only_its_rows(onlooker, acme):
    ann = make(acme, customers, name="Ann")
    bob = make(acme, customers, name="Bob")
    make(acme, visits, customer_id=ann.id, purpose="Lunch")
    make(acme, visits, customer_id=bob.id, purpose="Audit")
    assert onlooker.get(f"{CUSTOMERS}/{ann.id}/shop_visits").texts("tbody .cell-title") == ["Lunch"]


def test_a_list_route_is_open_to_those_who_may_open_the_list_and_its_like(with_titles):
    assert signed_in(with_titles, account("member")).get(f"{CUSTOMERS}/title").data == b"Customers"
    assert signed_in(with_titles, account("viewer")).get(f"{CUSTOMERS}/title").status == 403
    assert signed_in(with_titles, account("viewer")).get(f"{CUSTOMERS}/open-title").status == 200
    assert signed_in(with_titles, account("viewer")).get(f"{LABELS}/open-title").status == 403


def test_a_resource_without_the_view_that_a_route_is_like_does_not_get_it(with_titles):
    endpoints = with_titles.view_functions
    assert "shop_orders.paid_title" in endpoints
    assert "shop_customers.paid_title" not in endpoints


def test_a_resource_keeps_its_own_view_of_a_routes_name(with_titles):
    manager = signed_in(with_titles, account("admin"))
    assert manager.get(f"{CUSTOMERS}/shown").status == 404


def test_a_list_route_needs_its_parent_to_be_the_organizations(with_titles, acme, globex):
    ours = make(acme, customers, name="Ours")
    theirs = make(globex, customers, name="Theirs")
    manager = signed_in(with_titles, account("admin"))
    assert manager.get(f"{CUSTOMERS}/{ours.id}/shop_visits/title").status == 200
    assert manager.get(f"{CUSTOMERS}/{theirs.id}/shop_visits/title").status == 404
