"""The quotes' tables and pages, two colleagues who use them, and ways to read their forms."""

from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest

from app.domain.operations import transaction
from app.models import db
from app.tenancy import organization_scope
from tests.fields.lines import quotes
from tests.fields.lines.quotes import TrialArticle, TrialQuoteLine
from tests.support.api import ACME_API
from tests.support.cast import ACME, account, signed_in
from tests.support.databases import rows
from tests.support.tables import tables_for_this_module

QUOTES = f"{ACME}/trial-quotes"
QUOTES_API = f"{ACME_API}/trial-quotes"

quote_tables = tables_for_this_module(quotes.tables)


@pytest.fixture
def quotes_app(acme, app_with, quote_tables):
    """The app with the quotes' pages and endpoints."""
    yield app_with(quotes.bp, quotes.api_bp)
    quotes.before_saving.clear()


@pytest.fixture
def ann(quotes_app):
    return signed_in(quotes_app, account("member"))


@pytest.fixture
def bob(quotes_app):
    return signed_in(quotes_app, account("admin"))


@pytest.fixture
def quote(quotes_app, acme):
    """A quote with the lines A, B and C."""
    return make_quote(acme, "A", "B", "C")


def make_quote(organization, *names, **of_each_line):
    lines = [{"name": name, "price": Decimal(10), **of_each_line} for name in names]
    with organization_scope(organization.id):
        return quotes.create({"title": "Roof", "lines": lines})


def make_articles(organization, count):
    articles = [TrialArticle(name=f"Article {number}") for number in range(count)]
    with organization_scope(organization.id), transaction():
        db.session.add_all(articles)
    return articles


def stored_lines(quote):
    found = rows(TrialQuoteLine, quote_id=quote.id)
    return sorted(found, key=lambda line: line.position)


def stored_names(quote):
    return [line.name for line in stored_lines(quote)]


def meanwhile(client, act):
    """Have this happen in full when the next edit has been merged, and is about to be saved."""

    def in_own_context():
        with client.http.application.app_context():
            return act()

    def interrupt():
        with ThreadPoolExecutor(1) as pool:
            pool.submit(in_own_context).result()

    quotes.before_saving.append(interrupt)


def open_form(client, quote):
    return client.get(f"{QUOTES}/{quote.id}/edit")


def line_ids(page, field="lines"):
    """Return the id of each line's element, which is also how its inputs' names start."""
    return [line.attrs["id"] for line in page.tree.css(f"#{field} .lines-list .line")]


def cells(page, number, **values):
    """Name these values for the inputs of a line. The first line has the number 1."""
    prefix = line_ids(page)[number - 1]
    return {f"{prefix}-{name}": value for name, value in values.items()}


def names_on(page):
    return [page.value(f"{prefix}-name") for prefix in line_ids(page)]


def error_on(page, number, cell=None):
    """Return the error beside a cell, or else the one about the whole line."""
    prefix = line_ids(page)[number - 1]
    if cell:
        return page.error(f"{prefix}-{cell}")
    return " ".join(page.texts(f"#{prefix} .line-error"))


def add_line(page, name):
    """Press the button, and return the page with the values that fill in the new line."""
    page = page.submit("Add a line")
    return page, cells(page, len(line_ids(page)), name=name, price="5")
