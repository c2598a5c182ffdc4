"""Organizations, from the command line."""

from collections.abc import Iterator
from contextlib import contextmanager

import click
from flask.cli import AppGroup
from sqlalchemy import select

from app.domain import invitations, mail, organizations
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.models import Organization, db
from app.tenancy import Actor, organization_scope
from app.tenancy.permissions import OWNER

group = AppGroup("orgs", help="Manage organizations.")

ACTOR = Actor.system("command line")


@group.command("create")
@click.argument("name")
@click.option("--owner", required=True, metavar="EMAIL", help="Who to invite as its owner.")
@click.option("--slug", help="Made from the name unless given.")
def create(name: str, owner: str, slug: str | None) -> None:
    """Create an organization and invite its owner."""
    with _operation():
        organization = organizations.create_empty(ACTOR, name, slug)
        link = _invite(organization, owner, OWNER)
    click.echo(f"Created {organization.slug}. This link is being mailed to its owner:\n{link}")


@group.command("invite")
@click.argument("slug")
@click.argument("email")
@click.option("--role", required=True)
def invite(slug: str, email: str, role: str) -> None:
    """Invite someone, as when the first owner's link has expired."""
    with _operation():
        found = db.session.scalar(select(Organization).filter_by(slug=slug, deleted_at=None))
        if found is None:
            raise Refusal(f"No organization has the slug {slug}.")
        link = _invite(found, email, role)
    click.echo(f"This link is being mailed:\n{link}")


def _invite(organization: Organization, email: str, role: str) -> str:
    with organization_scope(organization.id):
        return mail.link("joining.invitation", token=invitations.invite(ACTOR, email, role))


@contextmanager
def _operation() -> Iterator[None]:
    try:
        with transaction():
            yield
    except Refusal as refusal:
        raise click.ClickException(refusal.message) from None
