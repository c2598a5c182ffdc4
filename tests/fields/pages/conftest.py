"""The studio's tables and pages, someone who uses them, and a first buyer."""

import pytest

from tests.fields.pages import studio as product
from tests.support.cast import account, signed_in
from tests.support.tables import tables_for_this_module

studio_tables = tables_for_this_module(product.tables)


@pytest.fixture
def studio(studio_tables, app_with, acme):
    """The app with the studio's pages."""
    return app_with(product.buyers, product.bills, product.loans, product.visits, product.endpoints)


@pytest.fixture
def clerk(studio):
    """An admin of Acme, who may open every page."""
    return signed_in(studio, account("admin"))


@pytest.fixture
def ann(acme, studio):
    """The id of a buyer."""
    return product.save(acme, product.Buyer(name="Ann"))[0]
