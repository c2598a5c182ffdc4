"""`flask hostnames reconcile`, which checks every custom hostname."""

import click
from flask.cli import AppGroup

from app.domain.text import plural
from app.features.hostnames import services
from app.models import databases

group = AppGroup("hostnames", help="Manage custom hostnames.")


@group.command("reconcile")
def reconcile() -> None:
    """Check every custom hostname now. The worker does so by itself, as each falls due."""
    if not services.is_on():
        raise click.ClickException("Custom hostnames are off. They need TENANT_DOMAIN.")
    counts = []
    databases.run_in_each(lambda: counts.append(services.reconcile_all()))
    click.echo(f"Checked {plural(sum(counts), 'hostname')}.")
