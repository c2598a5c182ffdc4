"""The fixed cast. Acme has an owner, an admin, a member and a viewer; the outsider owns Globex.

Each person is a signed-in `Client`, with their account as `.user`.
"""

import pytest
from sqlalchemy import select

from app.adapters import hashing
from app.domain import accounts, organizations
from app.domain.operations import transaction
from app.domain.organizations import snapshots
from app.domain.samples import Samples
from app.models import Membership, db
from app.tenancy import Actor, organization_scope, seats_of
from tests.support.client import PASSWORD, Client

ACME, GLOBEX = "/organizations/acme", "/organizations/globex"


def account(who):
    """The account who@example.com, made if need be."""
    email = f"{who}@example.com"
    with transaction():
        found = accounts.find(email)
        return found or accounts.create(email, who.capitalize(), hashing.make_hash(PASSWORD))


def join(organization, user, role):
    with transaction(), organization_scope(organization.id):
        db.session.add(Membership(user_id=user.id, role=role))
    return user


def actor(user, organization):
    """The user as domain functions take them."""
    (role,) = (seat.role for seat in seats_of(user.id) if seat.organization.id == organization.id)
    return Actor.member(user, role)


def sample(model, organization):
    """A new row of any tenant model, with made-up values and whatever it refers to."""
    with transaction(), organization_scope(organization.id):
        values = Samples(organization.id, account("owner").id).row(model.__table__)
        return db.session.get(model, values["id"])


def fill(organization, marker):
    """A row in every tenant table, by the table's name. Each text starts with the marker."""
    with transaction(), organization_scope(organization.id):
        user_id = db.session.scalar(select(Membership.user_id).filter_by(role="owner"))
        source = Samples(organization.id, user_id, marker)
        for table in snapshots.tables():
            source.row(table)
    return source.rows


def signed_in(app, user):
    client = Client(app)
    client.user = user
    client.post("/auth/signin", {"email": user.email, "password": PASSWORD}, follow=False)
    return client


@pytest.fixture
def acme(app):
    organization = organizations.create(account("owner"), "Acme")
    for role in ("admin", "member", "viewer"):
        join(organization, account(role), role)
    return organization


@pytest.fixture
def globex(app):
    return organizations.create(account("outsider"), "Globex")


@pytest.fixture
def owner(app, acme):
    return signed_in(app, account("owner"))


@pytest.fixture
def admin(app, acme):
    return signed_in(app, account("admin"))


@pytest.fixture
def member(app, acme):
    return signed_in(app, account("member"))


@pytest.fixture
def viewer(app, acme):
    return signed_in(app, account("viewer"))


@pytest.fixture
def outsider(app, globex):
    return signed_in(app, account("outsider"))


@pytest.fixture
def visitor(app):
    """Somebody who is not signed in."""
    return Client(app)
