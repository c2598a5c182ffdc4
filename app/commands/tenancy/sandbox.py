"""A second app, on a database and storage of its own. None of your settings reach it."""

import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import flask_migrate
from flask import Flask, current_app
from sqlalchemy import URL, NullPool, create_engine
from sqlalchemy.exc import DBAPIError

import config
from app.commands.shared import first_line
from app.models import Base, db

# The optional features are on, so that their routes are tried too.
SETTINGS = {"RATE_LIMITS": "false", "TENANT_DOMAIN": "localhost", "ALLOW_SSO": "true"}


@contextmanager
def throwaway_app() -> Iterator[Flask]:
    """On the same kind of database as the real one, built by the migrations."""
    if named := [table.fullname for table in Base.metadata.tables.values() if table.schema]:
        raise click.ClickException(f"{named[0]} names its schema, so it has no throwaway copy.")
    with ExitStack() as stack:
        folder, url = Path(stack.enter_context(TemporaryDirectory())), ""
        if db.engine.dialect.name == "postgresql":
            try:
                url = stack.enter_context(throwaway_schema(db.engine.url))
            except DBAPIError as error:
                message = f"A throwaway schema could not be made. {first_line(error)}."
                raise click.ClickException(message) from None
        settings = config.for_throwaway_data(url, folder) | SETTINGS
        app: Flask = current_app.extensions["create_app"](settings)
        app.config["TRAP_BAD_REQUEST_ERRORS"] = True  # a 400 then names the key that is missing
        with app.app_context():
            stack.callback(db.engine.dispose)
            flask_migrate.upgrade()
        # Errors in views are part of the report, not something to scroll past.
        stack.callback(setattr, app.logger, "disabled", app.logger.disabled)
        app.logger.disabled = True
        yield app


@contextmanager
def throwaway_schema(server: URL) -> Iterator[str]:
    """A URL that leads to a new, empty schema and to no other."""
    schema = f"throwaway_{secrets.token_hex(6)}"
    url = server.update_query_dict({"options": f"-csearch_path={schema}"})
    engine = create_engine(url.set(drivername="postgresql+psycopg"), poolclass=NullPool)
    with engine.begin() as connection:
        connection.exec_driver_sql(f"CREATE SCHEMA {schema}")
        # A pooler may drop the option, which would leave us among the real tables.
        if connection.exec_driver_sql("SELECT current_schemas(false)").scalar() != [schema]:
            raise click.ClickException("The server ignores search_path. Connect past the pooler.")
    try:
        yield url.render_as_string(hide_password=False)
    finally:
        with engine.begin() as connection:
            connection.exec_driver_sql(f"DROP SCHEMA {schema} CASCADE")
