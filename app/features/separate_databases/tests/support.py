"""Lets any test give an organization a database of its own."""

import shutil
from contextvars import Context

import pytest

from app.domain import outbox
from app.features.separate_databases import settings
from app.features.separate_databases.services import fence
from app.models import databases, db
from tests.support.cast import ACME
from tests.support.client import PASSWORD, Client

MAIN = "http://localhost"
HOST = "http://acme.localhost"
THERE = HOST + ACME


@pytest.fixture(scope="session")
def empty_databases(tmp_path_factory):
    """Keeps the migrated database that the first move makes, which takes a few seconds."""
    return tmp_path_factory.mktemp("empty")


@pytest.fixture
def with_subdomains(app, empty_databases):
    pytest.importorskip("app.features.hostnames.models")
    app.config.update(TENANT_DOMAIN="localhost")
    app.extensions.pop("hosts", None)
    if any(empty_databases.iterdir()):
        shutil.copytree(empty_databases, settings.root())
    yield
    for path in settings.root().glob(".empty-*"):
        shutil.copy(path, empty_databases)
    app.extensions.pop("separate_engines", None)
    app.extensions.pop("separate_watch", None)
    fence.with_new_tasks.clear()


@pytest.fixture
def separate(app, with_subdomains, acme):
    """Call it to run `flask orgs separate`, by default for Acme."""
    return lambda slug="acme", **options: run_command(app, "orgs", "separate", slug, **options)


def run_command(app, *arguments, status=0):
    """Return what it has printed."""
    db.session.commit()
    result = Context().run(app.test_cli_runner().invoke, args=arguments, catch_exceptions=False)
    db.session.close()
    assert result.exit_code == status, result.output
    return result.output


def run_tasks(app):
    """Run what is due in every database, and then what that has queued in another."""

    def run():
        with app.app_context():
            for _round in range(2):
                databases.run_in_each(outbox.run_due)

    db.session.commit()
    Context().run(run)
    db.session.close()


def sign_in(app, who, at=HOST, password=PASSWORD):
    """Return the page to which signing in leads. Its `client` is the browser."""
    page = Client(app).get(f"{at}/auth/signin")
    email = who if "@" in who else f"{who}@example.com"
    return page.submit("Sign in", email=email, password=password)
