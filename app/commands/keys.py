"""`flask keys rotate`: moves the stored secrets to the newest of DATA_KEYS."""

from collections import Counter

import click
from flask.cli import AppGroup

from app.domain.text import plural
from app.domain.upkeep import key_rotation
from app.models import databases

group = AppGroup("keys", help="Manage the keys in DATA_KEYS.")


@group.command("rotate")
def rotate() -> None:
    """Re-encrypt everything under the first of DATA_KEYS."""
    moved: Counter[str] = Counter()
    unreadable: Counter[str] = Counter()
    old_passwords = []

    def rotate_here() -> None:
        outcome = key_rotation.reencrypt_all()
        moved.update(outcome.moved)
        unreadable.update(outcome.unreadable)
        old_passwords.append(key_rotation.passwords_under_old_keys())

    databases.run_in_each(rotate_here)
    for name, count in moved.items():
        click.echo(f"{count:>7} {name}")
    click.echo(f"Re-encrypted {plural(moved.total(), 'value')}.")
    if old := sum(old_passwords):
        click.echo(f"Still under an older key, until its next use: {plural(old, 'password')}.")
    if unreadable:
        listed = ", ".join(f"{name} ({count})" for name, count in unreadable.items())
        raise click.ClickException(f"No key in DATA_KEYS opens: {listed}. Put the old key back.")
