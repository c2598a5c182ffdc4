"""`flask field`: adds, renames and drops the fields of a resource that its owner may have edited.

adding.py, renaming.py and dropping.py edit a `Draft` of the files, and note each place that they
cannot edit. trial.py loads that draft in a copy of the project, and has `flask db migrate` write
the migration there. Only then are the real files written.

The other modules need LibCST, which production lacks. So each command imports them as it runs.
"""

import shlex
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

import click
from flask.cli import AppGroup

from devtools.generate.changes import require_tools
from devtools.generate.spec import CannotGenerate

group = AppGroup("field", help="Add, rename or drop a field of a resource.")


def _edits_the_product(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options that all three have, and turn its refusal into a message."""

    @click.option("--dry-run", is_flag=True, help="Show the changes and make none.")
    @click.option("--partial", is_flag=True, help="Make the certain edits, and list the others.")
    @wraps(command)
    def run(**arguments: Any) -> None:
        require_tools()
        try:
            command(**arguments)
        except CannotGenerate as error:
            raise click.ClickException(f"No file has been changed. {error}") from None

    return run


@group.command("add")
@click.argument("model")
@click.argument("fields", nargs=-1, required=True)
@click.option("--fill", multiple=True, metavar="[NAME=]VALUE", help="What stored rows get.")
@click.option("--assume-empty", is_flag=True, help="Let the upgrade stop if the table has rows.")
@click.option("--lock", metavar="STATES", help="The states of a new state field that lock a row.")
@_edits_the_product
def add(
    model: str,
    fields: tuple[str, ...],
    fill: tuple[str, ...],
    assume_empty: bool,
    lock: str | None,
    dry_run: bool,
    partial: bool,
) -> None:
    """Add fields to a model and to its form, pages and API, and write the migration.

    \b
    flask field add Client country:string=Germany 'phone:string?'
    flask field add Client city:string --fill Berlin
    flask field add Invoice 'tax:computed(net*tax_rate/100)'

    A field is written as for `flask generate resource`.
    """
    from devtools.field import adding, finishing, places, stored_rows

    own = places.Places.of(model)
    added = adding.parse(own, fields, lock)
    request = stored_rows.Request(fields, lock, fill, assume_empty, may_ask=sys.stdin.isatty())
    migration = stored_rows.migration(own, added, request)
    adding.add(own, added)
    finishing.finish(own.draft, migration, _as_typed(), dry_run=dry_run, partial=partial)


@group.command("rename")
@click.argument("model")
@click.argument("old")
@click.argument("new")
@_edits_the_product
def rename(model: str, old: str, new: str, dry_run: bool, partial: bool) -> None:
    """Rename a field throughout the product, and write the migration that keeps its values."""
    from devtools.field import finishing, places, renaming

    own = places.Places.of(model)
    migration = renaming.rename(own, old, new)
    finishing.finish(own.draft, migration, _as_typed(), dry_run=dry_run, partial=partial)


@group.command("drop")
@click.argument("model")
@click.argument("names", nargs=-1, required=True)
@click.option("--yes", is_flag=True, help="Agree to lose the values.")
@_edits_the_product
def drop(model: str, names: tuple[str, ...], yes: bool, dry_run: bool, partial: bool) -> None:
    """Take fields out of a resource, and write the migration that deletes their values."""
    from devtools.field import dropping, finishing, losses, places

    own = places.Places.of(model)
    dropped = dropping.choose(own, names)
    click.echo(losses.describe(own, dropped))
    dropping.drop(own, dropped)
    if not (yes or dry_run):
        finishing.refuse_problems(own.draft, f"{_as_typed()} --yes", partial=partial)
        raise CannotGenerate(f"To go ahead, run:\n  {_as_typed()} --yes")
    migration = losses.migration(own, dropped)
    finishing.finish(own.draft, migration, _as_typed(), dry_run=dry_run, partial=partial)


def _as_typed() -> str:
    """Return the present command, for a message to print with one more option."""
    context = click.get_current_context()
    arguments = ["flask", "field", str(context.command.name)]
    options: list[str] = []
    for parameter in context.command.params:
        value = context.params[str(parameter.name)]
        for each in value if isinstance(value, tuple) else [value]:
            if isinstance(parameter, click.Argument):
                arguments.append(each)
            elif each:
                options += [parameter.opts[0]] if each is True else [parameter.opts[0], each]
    return shlex.join([*arguments, *options])
