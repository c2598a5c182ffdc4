"""The books' tables and pages, and ways to fill them."""

from decimal import Decimal

import pytest

from app.domain import currency
from app.domain.operations import transaction
from app.models import db
from app.tenancy import organization_scope
from tests.fields.money import books
from tests.fields.money.books import Bill, BillItem
from tests.support.cast import ACME, SYSTEM, account, signed_in
from tests.support.tables import tables_for_this_module

BOOKS = f"{ACME}/books"

book_tables = tables_for_this_module(books.tables)


@pytest.fixture
def in_acme(acme, book_tables):
    """Runs the test in Acme's scope."""
    with organization_scope(acme.id):
        yield


@pytest.fixture
def books_app(acme, app_with, book_tables):
    """The app with the books' pages and endpoints."""
    return app_with(books.bp, books.api_bp)


@pytest.fixture
def ann(books_app):
    return signed_in(books_app, account("owner"))


def add(*rows):
    """Save the rows in the organization in scope, and return the first."""
    with transaction():
        db.session.add_all(rows)
    return rows[0]


def bill_of(*prices, **values):
    return Bill(items=[BillItem(price=Decimal(price)) for price in prices], **values)


def switch_to(code):
    """Change the currency of the organization in scope."""
    currency.change(SYSTEM, code)
