"""Makes empty databases, looks into them whatever the scope, and races threads in them."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import flask_migrate
import pytest
from flask.globals import app_ctx
from sqlalchemy import Engine, event, func, make_url, select

from app import create_app
from app.models import Base, db
from app.tenancy import across_organizations
from devtools.tenancy.sandbox import throwaway_schema


@contextmanager
def empty(database, folder):
    """Yield the URL of a new SQLite file, or of a new schema in TEST_DATABASE_URL."""
    if database == "sqlite":
        yield f"sqlite:///{folder}/app.sqlite3"
        return
    if not os.environ.get("TEST_DATABASE_URL"):
        pytest.skip("needs PostgreSQL")
    with throwaway_schema(make_url(os.environ["TEST_DATABASE_URL"])) as url:
        yield url


def delete_every_row():
    """Empty the database. Most tables are empty already, so one query first finds the others."""
    tables = Base.metadata.sorted_tables[::-1]  # children first
    questions = ", ".join(f'EXISTS (SELECT 1 FROM "{table.name}")' for table in tables)
    with across_organizations("emptying the test database"):
        connection = db.session.connection()
        answers = connection.exec_driver_sql(f"SELECT {questions}").one()
        for table, has_rows in zip(tables, answers, strict=True):
            if has_rows:
                connection.exec_driver_sql(f'DELETE FROM "{table.name}"')
        db.session.commit()


@contextmanager
def migrated_again(environ, revision, fill):
    """Fill two organizations, take the database back to a revision, and upgrade it again."""
    with create_app(environ).app_context():
        flask_migrate.upgrade()
        for name in ("One", "Two"):
            fill(name)
        db.session.close()
        flask_migrate.downgrade(revision=revision)
        flask_migrate.upgrade()
        yield
        db.session.close()
        db.engine.dispose()


def rows(model, **where):
    """Return the model's rows as they are now, oldest first, from every organization."""
    db.session.close()
    with across_organizations("a test looks at the result"):
        query = select(model).filter_by(**where).order_by(getattr(model, "created_at", None))
        return db.session.scalars(query).all()


def count(model, **where):
    with across_organizations("a test looks at the result"):
        return db.session.scalar(select(func.count()).select_from(model).filter_by(**where))


def change(model, *where, **values):
    """Set columns on the model's rows, by default all of them: the way to make time pass."""
    with across_organizations("a test arranges its data"):
        db.session.execute(model.__table__.update().where(*where).values(values))
        db.session.commit()
    db.session.close()


def dump():
    """Return everything in the database, as text."""
    with across_organizations("a test looks at the result"):
        return repr([db.session.execute(t.select()).all() for t in Base.metadata.sorted_tables])


@contextmanager
def statements():
    """Yield a list that collects the SQL which any app runs inside the block."""
    seen = []

    def note(connection, cursor, statement, *_):
        seen.append(statement)

    event.listen(Engine, "before_cursor_execute", note)
    try:
        yield seen
    finally:
        event.remove(Engine, "before_cursor_execute", note)


def at_once(*functions):
    """Call each in a thread with its own connection, and return their results or exceptions."""
    app = app_ctx.app
    start = threading.Barrier(len(functions))
    db.session.commit()

    def call(function):
        with app.app_context():
            start.wait()
            return function()

    with ThreadPoolExecutor(len(functions)) as pool:
        futures = [pool.submit(call, function) for function in functions]
    db.session.close()
    return [future.exception() or future.result() for future in futures]
