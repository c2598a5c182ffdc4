"""The bills' tables and pages, two colleagues who use them, and a row of each kind."""

import pytest

from app.domain import states
from app.domain.operations import add, transaction
from app.models import AuditEvent, db
from app.tenancy import organization_scope
from tests.fields.states import bills
from tests.fields.states.bills import Folder, TrialBill, TrialJob
from tests.support.cast import ACME, SYSTEM, account, signed_in
from tests.support.databases import change, count, rows
from tests.support.tables import tables_for_this_module

bill_tables = tables_for_this_module(bills.tables)


@pytest.fixture
def bills_app(acme, app_with, bill_tables):
    """The app with the bills' pages and endpoints."""
    return app_with(*bills.BLUEPRINTS)


@pytest.fixture
def ann(bills_app):
    return signed_in(bills_app, account("member"))


@pytest.fixture
def bob(bills_app):
    return signed_in(bills_app, account("owner"))


@pytest.fixture
def bill(acme, bill_tables):
    """A draft with one line."""
    return make_bill(acme)


@pytest.fixture
def job(acme, bill_tables):
    return make(acme, TrialJob, title="Roof", place="Leeds")


def make(organization, model, **values):
    with organization_scope(organization.id), transaction():
        row = add(SYSTEM, model, values)
    db.session.close()
    return row


def make_bill(organization, status="draft", **values):
    folder = make(organization, Folder, name="Spring")
    usual = {"title": "Roof", "folder_id": folder.id, "lines": [{"name": "Tiles"}]}
    with organization_scope(organization.id), states.unguarded():
        return make(organization, TrialBill, status=status, **(usual | values))


def put(row, **values):
    """Set a row's columns past every guard."""
    change(type(row), type(row).id == row.id, **values)


def stored(row):
    (found,) = rows(type(row), id=row.id)
    return found


def url_of(row):
    return f"{ACME}/{row.__tablename__}/{row.id}"


def steps_taken():
    return count(AuditEvent, action=bills.MARKED.name)
