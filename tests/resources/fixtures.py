"""The shop as a test meets it. A conftest.py imports these fixtures by name."""

import pytest

from app.domain import audit, outbox
from app.models import db
from app.tenancy import Actor, organization_scope, permissions
from tests.resources import shop as product
from tests.support.cast import account, signed_in
from tests.support.tables import among_the_kits, tables_for_this_module

shop_tables = tables_for_this_module(product.tables)


@pytest.fixture
def shop_permissions():
    """Declare the shop's permissions and audit actions until the test ends."""
    roles = dict(permissions.BUILT_IN_ROLES)
    lowest_roles = {"shop:create": "member", "shop:edit": "member", "shop:delete": "admin"}
    for name, role in lowest_roles.items():
        permissions.permission(name, name, role)
    audit.ACTIONS.update(product.ACTIONS)
    yield
    for name in product.ACTIONS:
        del audit.ACTIONS[name]
    del permissions.PERMISSIONS[-len(lowest_roles) :]
    permissions.PERMISSION_NAMES.difference_update(lowest_roles)
    permissions.BUILT_IN_ROLES.update(roles)


@pytest.fixture
def shop(shop_tables, shop_permissions, app_with, acme):
    """The app with the shop's resources. The test runs in its context, and so do its tasks."""
    app = app_with(*product.BLUEPRINTS)
    with among_the_kits(*product.tables.tables.values()), app.app_context():
        yield app


@pytest.fixture
def manager(shop):
    """An admin of Acme, who may do everything in the shop."""
    return signed_in(shop, account("admin"))


@pytest.fixture
def clerk(shop):
    """A member, who may not delete a row, nor make an order void."""
    return signed_in(shop, account("member"))


@pytest.fixture
def onlooker(shop):
    """A viewer, who may change nothing, and may not open the labels."""
    return signed_in(shop, account("viewer"))


def make(organization, resource, **values):
    """Create a row through its service, and return it."""
    with organization_scope(organization.id):
        row = resource.services.create(Actor.system("a test"), values)
    db.session.close()
    return row


def finish_tasks():
    """Run the tasks that are due, and those that they queue."""
    while outbox.run_due():
        pass
