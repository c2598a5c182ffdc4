"""Organizations, from the command line."""

import click
from flask.cli import AppGroup

from app.commands.shared import ACTOR, find_organization, operation
from app.domain import invitations, mail, organizations
from app.models import Organization
from app.tenancy import organization_scope
from app.tenancy.permissions import OWNER

group = AppGroup("orgs", help="Manage organizations.")


@group.command("create")
@click.argument("name")
@click.option("--owner", required=True, metavar="EMAIL", help="Who to invite as its owner.")
@click.option("--slug", help="Made from the name unless given.")
def create(name: str, owner: str, slug: str | None) -> None:
    """Create an organization and invite its owner."""
    with operation():
        organization = organizations.create_empty(ACTOR, name, slug)
        link = _invite(organization, owner, OWNER)
    click.echo(f"Created {organization.slug}. This link is being mailed to its owner:\n{link}")


@group.command("invite")
@click.argument("slug")
@click.argument("email")
@click.option("--role", required=True)
def invite(slug: str, email: str, role: str) -> None:
    """Invite someone, as when the first owner's link has expired."""
    with operation():
        link = _invite(find_organization(slug), email, role)
    click.echo(f"This link is being mailed:\n{link}")


def _invite(organization: Organization, email: str, role: str) -> str:
    with organization_scope(organization.id):
        return mail.link("joining.invitation", token=invitations.invite(ACTOR, email, role))
