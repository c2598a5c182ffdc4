"""Adds `separate`, `rejoin` and `recover` to `flask orgs`, and a check to `flask doctor`."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from uuid import UUID

import click
from alembic.util import CommandError
from flask import current_app
from flask.cli import AppGroup
from sqlalchemy import Connection, select
from sqlalchemy.exc import DBAPIError

from app import discovery
from app.adapters import storage
from app.commands.data import bundles
from app.commands.doctor import Finding, Findings
from app.commands.shared import ACTOR, first_line, operation
from app.domain import mail
from app.domain.errors import Refusal
from app.domain.organizations import slugs
from app.features.separate_databases import settings
from app.features.separate_databases.models import ORGANIZATIONS, State
from app.features.separate_databases.services.moving import (
    obstacles,
    recovering,
    rejoining,
    separating,
)
from app.models import Organization, db

group = AppGroup("orgs")


@group.command("separate")
@click.argument("slug")
def separate(slug: str) -> None:
    """Move an organization into a SQLite database and a folder of its own."""
    with _working_on(slug) as organization_id:
        database = separating.separate(ACTOR, organization_id)
    click.echo(
        f"{database.slug} is in {database.file.parent}, and is served at {database.base_url}."
    )
    if crossings := list(_crossings_in_product()):
        click.echo(
            "These use across_organizations, which sees one database at a time. Outside a job, "
            f"wrap them in databases.run_in_each: {', '.join(crossings)}"
        )


@group.command("rejoin")
@click.argument("slug")
def rejoin(slug: str) -> None:
    """Move an organization back into the main database."""
    with _working_on(slug) as organization_id:
        merged = rejoining.rejoin(ACTOR, organization_id)
    with operation():
        organization = db.session.get_one(Organization, organization_id)
        for email in merged:
            mail.send("accounts_merged", email, organization=organization)
    click.echo(f"{organization.slug} is in the main database.")
    if merged:
        click.echo(f"These go on with their main accounts, and are told so: {', '.join(merged)}")


@group.command("recover")
@click.argument("slug")
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.confirmation_option(prompt="Whatever it has changed since the backup is undone. Go on?")
def recover(slug: str, file: Path) -> None:
    """Put one organization's own database back as it is in a FILE from `flask data backup`."""
    with _working_on(slug) as organization_id:
        unpack = partial(bundles.unpack, file, organization_id)
        replaced = recovering.recover(ACTOR, organization_id, unpack)
    click.echo(f"{slug} is as it was in {file}, and its members have to sign in again.")
    if replaced:
        click.echo(f"The database that it had is kept as {replaced}. Delete that once all is well.")


def doctor_checks() -> dict[str, Callable[[Connection], Findings]]:
    return {"Separate databases": _check} if settings.is_possible() else {}


def _check(connection: Connection) -> Findings:
    """The doctor's own checks visit each database. This one finds a move that has not ended."""
    state = ORGANIZATIONS.c.database_state
    unfinished = select(ORGANIZATIONS.c.slug, state).where(state != State.SEPARATE)
    for slug, stopped_at in connection.execute(unfinished):
        command = "separate" if stopped_at in (State.SEPARATING, State.CLEARING) else "rejoin"
        fix = f"Unless it is still running: flask orgs {command} {slug}"
        yield Finding(f"The move of {slug} has not ended.", fix)
    if current_app.config["SEPARATE_DATABASES"]:
        for obstacle in obstacles.in_the_code():
            yield Finding("New organizations stay in the main database.", obstacle)


@contextmanager
def _working_on(slug: str) -> Iterator[UUID]:
    try:
        organization_id = slugs.find_organization(slug).id
        db.session.close()
        yield organization_id
    except Refusal as refusal:
        raise click.ClickException(refusal.message) from None
    except (OSError, sqlite3.Error, DBAPIError, CommandError, storage.Unavailable) as error:
        advice = "Nothing is lost. Mend the cause, and run this again."
        raise click.ClickException(f"{first_line(error)}. {advice}") from None


def _crossings_in_product() -> Iterator[str]:
    for file in sorted(discovery.PRODUCT.rglob("*.py")):
        path = file.relative_to(discovery.APP.parent)
        if "tests" not in path.parts and "across_organizations(" in file.read_text("utf-8"):
            yield path.as_posix()
