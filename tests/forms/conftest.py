"""The shop's tables and pages, and two colleagues who use them."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from app.domain.operations import transaction
from app.models import db
from app.tenancy import organization_scope
from tests.forms import shop as product
from tests.forms.shop import Buyer, Order, OrderLine
from tests.support.cast import ACME, account, signed_in
from tests.support.tables import tables_for_this_module

SHOP = f"{ACME}/shop"


shop_tables = tables_for_this_module(product.tables)


@pytest.fixture
def shop(acme, app_with, shop_tables):
    """The app with the shop's pages."""
    yield app_with(product.bp)
    product.before_saving.clear()
    product.after_saving.clear()


@pytest.fixture
def ann(shop):
    return signed_in(shop, account("member"))


@pytest.fixture
def bob(shop):
    return signed_in(shop, account("admin"))


@pytest.fixture
def order(shop, acme):
    """The URL of an order with two lines."""
    lines = [OrderLine(item="Nails", quantity=1), OrderLine(item="Glue", quantity=2)]
    (made,) = add(acme, Order(title="First", notes="Old", status="open", lines=lines))
    return f"{SHOP}/{made.id}"


def add(organization, *rows):
    with organization_scope(organization.id), transaction():
        db.session.add_all(rows)
    return rows


def add_many_buyers(organization):
    """Too many for a picker to list. Buyer 0 is the oldest."""
    return add(organization, *(Buyer(name=f"Buyer {number}") for number in range(210)))


def meanwhile(client, act):
    """Have this happen in full when the next request has read its rows and is about to save."""

    def in_own_context():
        with client.http.application.app_context():
            return act()

    def interrupt():
        with ThreadPoolExecutor(1) as pool:
            pool.submit(in_own_context).result()

    product.before_saving.append(interrupt)
