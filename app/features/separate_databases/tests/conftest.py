"""An app with subdomains, in which Acme can be moved."""

import sqlite3
from contextlib import closing, contextmanager
from functools import partial

import pytest
from sqlalchemy import update

from app.domain.operations import transaction
from app.features.separate_databases.tests.support import run_command, run_tasks
from app.models import Organization, User, databases, db
from app.tenancy import organization_scope
from tests.support.databases import rows
from tests.support.mail import Mailbox

FEATURE_OF_FIXTURE = {"api": "api", "boss": "operators", "sso": "sso"}


def pytest_runtest_setup(item):
    pytest.importorskip("app.features.hostnames.models")
    for fixture, feature in FEATURE_OF_FIXTURE.items():
        if fixture in item.fixturenames:
            pytest.importorskip(f"app.features.{feature}.models")


@pytest.fixture(autouse=True)
def _everywhere(with_subdomains):
    pass


@pytest.fixture
def flask(app):
    return partial(run_command, app)


@pytest.fixture
def rejoin(flask):
    return lambda slug="acme", **options: flask("orgs", "rejoin", slug, **options)


@pytest.fixture
def mailbox(app):
    return EveryMailbox(app)


class EveryMailbox(Mailbox):
    def to(self, address):
        run_tasks(self.app)
        return super().to(address)


def database_of(slug="acme"):
    return next(each for each in databases.others() if each.slug == slug)


def query(sql, slug="acme"):
    """Run SQL on an organization's own file, past the app."""
    with closing(sqlite3.connect(database_of(slug).file)) as connection, connection:
        return connection.execute(sql).fetchall()


def state_of(slug="acme"):
    return rows(Organization, slug=slug)[0].database_state


@contextmanager
def inside(organization):
    with organization_scope(organization.id):
        yield
        db.session.commit()
    db.session.close()


def give_address(app, name, email):
    """Change the address of the account in Acme's database that has this name."""
    with databases.using(database_of()), transaction():
        db.session.execute(update(User).filter_by(name=name).values(email=email))
    run_tasks(app)
