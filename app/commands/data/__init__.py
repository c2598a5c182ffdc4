"""`flask data`: the whole database, backed up, restored, or moved to PostgreSQL."""

from pathlib import Path

import click
from flask.cli import AppGroup

from app.commands.data import backups, moving

group = AppGroup("data", help="Back up, restore or move the whole database.")


@group.command("backup")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def backup(file: Path) -> None:
    """Write the database to a new FILE, as of one moment. The app can go on running."""
    backups.write(file)
    click.echo(f"Wrote {file}. Uploaded files and DATA_KEYS are not in it: keep those too.")


@group.command("restore")
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
def restore(file: Path) -> None:
    """Read a backup into the database, which has to be empty."""
    backups.restore(file)
    click.echo(f"Restored {file}. Now run: flask db upgrade")


@group.command("copy")
@click.argument("url")
def copy(url: str) -> None:
    """Copy this SQLite database to the empty PostgreSQL at URL, and compare every table."""
    for name, rows in moving.copy_to(url).items():
        click.echo(f"{rows:>10,} {name}")
    click.echo("Every table is the same in both. Now set DATABASE_URL, and keep DATA_KEYS.")
