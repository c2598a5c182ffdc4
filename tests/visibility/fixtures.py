"""The firm as a test meets it. A conftest.py imports these fixtures by name."""

from contextlib import contextmanager

import pytest

from app.domain.operations import transaction
from app.models import CustomRole, db
from app.tenancy import organization_scope, permissions, seeing_as
from tests.resources.fixtures import make, shop_permissions  # noqa: F401
from tests.support.cast import account, actor, join, signed_in
from tests.support.mail import Mailbox
from tests.support.sight import membership_id
from tests.support.tables import among_the_kits, tables_for_this_module
from tests.visibility import firm as product

firm_tables = tables_for_this_module(product.tables)


@pytest.fixture
def firm_permissions(shop_permissions):  # noqa: F811
    for name, role in product.PERMISSIONS.items():
        permissions.permission(name, name, role)
    yield
    del permissions.PERMISSIONS[-len(product.PERMISSIONS) :]
    permissions.PERMISSION_NAMES.difference_update(product.PERMISSIONS)


@pytest.fixture
def more_blueprints():
    """A folder's own tests can override this."""
    return []


@pytest.fixture
def firm(firm_tables, firm_permissions, more_blueprints, app_with, acme):
    """The app with the firm's resources. The test runs in its context, and so do its tasks."""
    app = app_with(*product.BLUEPRINTS, *more_blueprints)
    with among_the_kits(*product.tables.tables.values()), app.app_context():
        yield app


@pytest.fixture
def boss(firm):
    """An admin, who sees every row."""
    return signed_in(firm, account("admin"))


@pytest.fixture
def ann(firm):
    """A member."""
    return signed_in(firm, account("member"))


@pytest.fixture
def deputy(firm, acme):
    """Has every permission, but for those that show all of the private rows."""
    ticked = [name for name in permissions.PERMISSION_NAMES if not name.endswith(":view_all")]
    return with_role(firm, acme, "deputy", ticked)


@pytest.fixture
def client(firm, acme):
    """A guest."""
    return signed_in(firm, join(acme, account("client"), "guest"))


@pytest.fixture
def initech(firm, acme):
    return make(acme, product.clients, name="Initech")


@pytest.fixture
def secret(acme, initech):
    """A project that names nobody, with one task."""
    project = make(acme, product.projects, name="Skunkworks", client_id=initech.id, budget=700)
    make(acme, product.tasks, name="Stealth", project_id=project.id, hours=70)
    return project


@pytest.fixture
def ours(acme, initech, ann):
    """A project that lists Ann, with one task."""
    values = {"client_id": initech.id, "budget": 5, "member_ids": [id_of(acme, ann)]}
    project = make(acme, product.projects, name="Website", **values)
    make(acme, product.tasks, name="Sketch", project_id=project.id, hours=3)
    return project


@pytest.fixture
def mailbox(firm):
    return Mailbox(firm)


def with_role(app, organization, name, ticked):
    """Return a client for a new member, who has a custom role with these permissions."""
    with transaction(), organization_scope(organization.id):
        db.session.add(CustomRole(name=name, permissions=ticked))
    return signed_in(app, join(organization, account(name), name))


def id_of(organization, person):
    with organization_scope(organization.id):
        return membership_id(person)


@contextmanager
def reading_as(person, organization):
    """Run the block as a view runs for this person, and yield their actor."""
    who = actor(person.user, organization)
    db.session.close()
    with organization_scope(organization.id), seeing_as(who):
        yield who
    db.session.close()
