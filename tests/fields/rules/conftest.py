"""The garage's tables and pages, and the people and programs that use them."""

import pytest
from sqlalchemy import update

from app.domain.operations import transaction
from app.models import db
from app.tenancy import organization_scope
from tests.fields.rules import garage
from tests.fields.rules.garage import TrialCar
from tests.support.api import ACME_API, organization_key
from tests.support.cast import ACME, SYSTEM, account, signed_in
from tests.support.tables import tables_for_this_module

CARS = f"{ACME}/trial-cars"
CARS_API = f"{ACME_API}/trial-cars"

garage_tables = tables_for_this_module(garage.tables)


@pytest.fixture
def garage_app(acme, app_with, garage_tables):
    return app_with(garage.bp, garage.api_bp)


@pytest.fixture
def ann(garage_app):
    return signed_in(garage_app, account("member"))


@pytest.fixture
def robot(garage_app, acme):
    return organization_key(garage_app, acme, "member")


@pytest.fixture
def in_acme(acme, garage_tables):
    with organization_scope(acme.id):
        yield


def make(model=TrialCar, **values):
    """Add a row to the organization in scope."""
    return garage.create(SYSTEM, model, **values)


def make_car(organization, name="Beetle", **stored):
    """Add a car, and then store values in it past every check, as if they were from before it."""
    with organization_scope(organization.id), transaction():
        car = make(name=name)
        if stored:
            db.session.execute(update(TrialCar).filter_by(id=car.id).values(stored))
    return car


def add_car(client, **values):
    return client.get(f"{CARS}/new").submit("Save", **values)
