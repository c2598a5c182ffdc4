"""An organization that is read-only can still shrink by a bulk delete, and export its rows."""

import pytest

from app import create_app
from app.features.billing.tests.conftest import buy, fill_with_members, pass_days, portal
from app.web.resources import add_list_routes
from tests.resources.bulk_support import choose, customers_named, names_in_database
from tests.resources.fixtures import shop as shop
from tests.resources.fixtures import shop_permissions as shop_permissions
from tests.resources.fixtures import shop_tables as shop_tables
from tests.resources.shop import CUSTOMERS, ShopCustomer
from tests.support.cast import account, signed_in
from tests.support.databases import count
from tests.support.extras import environ_of

pytestmark = pytest.mark.only_on("sqlite")


@pytest.fixture
def app_with(app):
    """The usual fixture's app has no billing pages."""

    def build(*blueprints):
        extra = create_app(environ_of(app) | {"BILLING": "demo"})
        for blueprint in blueprints:
            extra.register_blueprint(blueprint)
        add_list_routes(extra)
        extra.config.update(app.config)
        return extra

    return build


def test_it_deletes_and_exports_but_changes_nothing(shop, acme):
    owner = signed_in(shop, account("owner"))
    customers_named(acme, "Ann")
    buy(owner)
    fill_with_members(acme, 5)
    portal(owner).submit("Cancel the plan")
    pass_days(14)
    pass_days(shop.config["BILLING_GRACE_DAYS"] + 1)

    page = choose(owner.get(CUSTOMERS), "Set “Staff”").submit("Set “Staff”", staff="7")
    assert "1 row has not been tried" in page
    assert count(ShopCustomer, staff=7) == 0
    assert b"Ann" in choose(owner.get(CUSTOMERS), "Export as CSV").data
    choose(owner.get(CUSTOMERS), "Delete").submit("Delete")
    assert names_in_database() == []
