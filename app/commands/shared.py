"""What commands have in common: their actor, and the place where a refusal becomes a message."""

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
