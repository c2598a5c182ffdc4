"""Tables that only one module of tests has."""

from contextlib import contextmanager

import pytest
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy import NullPool, create_engine

from app.domain.operations import transaction
from app.models import Base, db, references
from app.tenancy import across_organizations
from migrations import isolation


def tables_for_this_module(metadata):
    """Return a fixture that makes the tables, with their guards, and drops them after the module.

    They last that long because each change of schema has SQLite's guards made anew.
    """
    engines = {}

    @pytest.fixture
    def made(app, extra_apps, request):
        db.session.close()
        if db.engine not in engines:
            engine = create_engine(db.engine.url, poolclass=NullPool)
            engines[db.engine] = engine
            with engine.begin() as own, Operations.context(MigrationContext.configure(own)):
                metadata.create_all(own)
                for name in metadata.tables:
                    isolation.isolate(name)
            _reconnect(app, *extra_apps.values())
            request.node.getparent(pytest.Module).addfinalizer(drop)
        yield
        if _refers_to_the_kits_rows(metadata):  # which could otherwise not be deleted
            db.session.rollback()
            with transaction(), across_organizations("emptying the trial tables"):
                for table in reversed(metadata.sorted_tables):
                    db.session.execute(table.delete())

    def drop():
        while engines:
            _apps_engine, engine = engines.popitem()
            metadata.drop_all(engine)

    return made


@contextmanager
def among_the_kits(*tables):
    """Have code that looks for references to the kit's rows, such as members, find these tables."""
    usual = references.to
    theirs = [reference for table in tables for reference in references.of(table)]

    def with_theirs(target):
        if target.metadata is not Base.metadata:
            return usual(target)
        return usual(target) + [each for each in theirs if each.target is target]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(references, "to", with_theirs)
        yield


def _reconnect(*apps):
    """Close the apps' connections, which have no guards for the new tables."""
    for app in apps:
        with app.app_context():
            db.engine.dispose()


def _refers_to_the_kits_rows(metadata):
    """Say whether a table has an author, a file or the like."""
    found = [each for table in metadata.tables.values() for each in references.of(table)]
    return any(each.target.metadata is not metadata for each in found)
