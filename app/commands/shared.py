"""What commands have in common: their actor, and the place where a refusal becomes a message."""

from collections.abc import Iterator
from contextlib import contextmanager

import click
from sqlalchemy import select

from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.models import Organization, db
from app.tenancy import Actor

ACTOR = Actor.system("command line")


@contextmanager
def operation() -> Iterator[None]:
    try:
        with transaction():
            yield
    except Refusal as refusal:
        raise click.ClickException(refusal.message) from None


def find_organization(slug: str) -> Organization:
    found = db.session.scalar(select(Organization).filter_by(slug=slug, deleted_at=None))
    if found is None:
        raise Refusal(f"No organization has the slug {slug}.")
    return found
