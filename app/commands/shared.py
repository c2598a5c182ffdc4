"""What commands have in common: their actor, and how a refusal or an error becomes a message."""

from collections.abc import Iterator
from contextlib import contextmanager

import click

from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.tenancy import Actor

ACTOR = Actor.system("command line")


@contextmanager
def operation() -> Iterator[None]:
    try:
        with transaction():
            yield
    except Refusal as refusal:
        raise click.ClickException(refusal.message) from None


def first_line(error: BaseException) -> str:
    cause = getattr(error, "orig", None) or error  # the database's own words, without the SQL
    return f"{type(cause).__name__}: {cause}".splitlines()[0][:200].rstrip(".")
