"""Organizations, from the command line."""

import click
from flask.cli import AppGroup

from app.domain import invitations, mail, organizations
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.tenancy import Actor, organization_scope
from app.tenancy.permissions import OWNER

group = AppGroup("orgs", help="Manage organizations.")


@group.command("create")
@click.argument("name")
@click.option("--owner", required=True, metavar="EMAIL", help="Who to invite as its owner.")
@click.option("--slug", help="Made from the name unless given.")
def create(name: str, owner: str, slug: str | None) -> None:
    """Create an organization and invite its owner."""
    actor = Actor.system("command line")
    try:
        with transaction():
            organization = organizations.create_empty(actor, name, slug)
            with organization_scope(organization.id):
                token = invitations.invite(actor, owner, OWNER)
    except Refusal as refusal:
        raise click.ClickException(refusal.message) from None
    click.echo(f"Created {organization.slug}. This link is being mailed to its owner:")
    click.echo(mail.link("joining.invitation", token=token))
