"""`flask data`: backing up, restoring, and moving to PostgreSQL."""

from contextlib import contextmanager

import flask_migrate
import pytest
from sqlalchemy import text

import config
from app import create_app
from app.domain import organizations
from app.models import Base, Membership, Organization, db
from app.tenancy import across_organizations, organization_scope
from tests.support.cast import ACME, account, fill
from tests.support.client import Client
from tests.support.databases import change, count

pytestmark = pytest.mark.slow


@contextmanager
def installation(url, folder):
    with (app := create_app(config.for_throwaway_data(url, folder))).app_context():
        yield app
        db.session.close()
        db.engine.dispose()


def populate():
    flask_migrate.upgrade()
    for name in ("Acme", "Globex"):
        fill(organizations.create(account("owner"), name, metadata={"é": [1.5, None]}), name)
    return everything()


def everything():
    with across_organizations("a test looks at the result"):
        tables = Base.metadata.sorted_tables
        return {t.name: sorted(map(repr, db.session.execute(t.select()))) for t in tables}


def data(app, *arguments):
    db.session.close()
    return app.test_cli_runner().invoke(args=["data", *map(str, arguments)], catch_exceptions=False)


def assert_in_working_order(app, before):
    assert everything() == before
    with organization_scope(db.session.query(Organization.id).filter_by(slug="acme").scalar()):
        assert db.session.scalar(text("SELECT count(*) FROM memberships")) == 2
    client = Client(app)
    client.sign_in("owner@example.com")
    assert "2 members" in client.get(f"{ACME}/members")


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_a_backup_is_restored_whole_and_still_isolated(kind, request, tmp_path):
    old, new, file = f"sqlite:///{tmp_path}/old", f"sqlite:///{tmp_path}/new", tmp_path / "backup"
    if kind == "postgresql":
        postgres = request.getfixturevalue("postgres")
        postgres.as_superuser("CREATE DATABASE app2 OWNER app")
        old, new = postgres.url, f"{postgres.url}2"
    with installation(old, tmp_path) as app:
        assert "is empty" in data(app, "backup", file).output
        before = populate()
        assert data(app, "backup", file).exit_code == 0
        assert "exists" in data(app, "backup", file).output
        assert "has tables" in data(app, "restore", file).output
    with installation(new, tmp_path) as app:
        (tmp_path / "cut").write_bytes(file.read_bytes()[: file.stat().st_size // 2])
        assert data(app, "restore", tmp_path / "cut").exit_code == 1
        assert "not a backup" in data(app, "restore", __file__).output
        assert data(app, "restore", file).exit_code == 0
        flask_migrate.upgrade()
        assert_in_working_order(app, before)


def test_sqlite_is_copied_to_an_empty_postgresql(postgres, tmp_path):
    with installation("", tmp_path) as app:
        before = populate()
        assert " 4 memberships" in data(app, "copy", postgres.url).output
        assert "not empty" in data(app, "copy", postgres.url).output
    with installation(postgres.url, tmp_path) as app:
        assert_in_working_order(app, before)


def test_a_copy_that_would_lose_anything_copies_nothing(postgres, tmp_path):
    with installation("", tmp_path) as app:
        populate()
        change(Membership, role="x" * 41)
        assert "memberships does not fit" in data(app, "copy", postgres.url).output
        change(Membership, role="owner" + " " * 40)  # which PostgreSQL would trim without a word
        assert "memberships would have changed" in data(app, "copy", postgres.url).output
        db.session.execute(text("CREATE TABLE handmade (a)"))
        db.session.commit()
        assert "handmade has no model" in data(app, "copy", postgres.url).output
    with installation(postgres.url, tmp_path):
        assert count(Organization) == 0
