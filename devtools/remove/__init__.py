"""`flask remove`: deletes one folder and writes the migration that drops its data.

The only other files that it changes are the lists of dependencies, and those of a parent that has
totals of the removed rows.
"""

import shutil
import textwrap

import click
from flask.cli import with_appcontext

from app import discovery
from app.discovery import Folder
from app.domain.changes.values import lines_holding
from app.models import Base, TenantModel
from devtools.generate import changes
from devtools.generate.changes import ROOT
from devtools.generate.spec import CannotGenerate
from devtools.remove import data, dependencies, dependents, links, referrers
from devtools.remove.referrers import Use
from devtools.remove.removal import Removal


@click.command("remove")
@click.argument("name", metavar="FOLDER")
@click.option("--dry-run", is_flag=True, help="Say what would go, and change nothing.")
@click.option("--yes", is_flag=True, help="Do not ask.")
@with_appcontext
def command(name: str, dry_run: bool, yes: bool) -> None:
    """Delete the folder of a resource or a feature, and write the migration that drops its data.

    The database changes only at `flask db upgrade`, which bin/dev runs as it starts.
    """
    removal = Removal.of(_find_folder(name))
    if uses := dependents.find(removal):
        listed = "".join(map(_explain, uses))
        raise click.ClickException(f"These still use it, so change them first:{listed}")

    for table, condition, advice in removal.in_the_way:
        if data.count(table, condition):
            raise click.ClickException(advice)

    try:
        edits = [*_edits_of_parents(removal), *dependencies.edits(removal.name)]
        migration = data.migration(removal)
        _describe(removal, migration)
        if dry_run:
            click.echo("Nothing has been changed.")
            return
        if not yes:
            click.confirm(f"Remove {removal.name}?", abort=True)
        changes.apply([migration, *edits])
    except CannotGenerate as error:
        raise click.ClickException(f"No file has been changed. {error}".rstrip()) from None

    shutil.rmtree(removal.folder.path)
    dependencies.lock_of(removal.name).unlink(missing_ok=True)
    changes.reload_dev_server()
    click.echo(
        f"Removed {removal.name}. `flask db upgrade` drops its data, as does the next start of "
        "bin/dev, so back that up first."
    )


def _find_folder(name: str) -> Folder:
    """Find a folder by its name, or by its path if two have the same name."""
    folders = discovery.folders()
    path = (ROOT / name).resolve()
    found = [folder for folder in folders if name == folder.name or path == folder.path.resolve()]
    if not found:
        _refuse_part_of_a_resource(name)
        names = ", ".join(sorted(folder.name for folder in folders)) or "none"
        raise click.ClickException(f"This project has no {name} to remove. It has: {names}.")
    if len(found) > 1:
        paths = " or ".join(folder.path.relative_to(ROOT).as_posix() for folder in found)
        raise click.ClickException(f"Two folders have that name. Give the path: {paths}.")
    return found[0]


def _refuse_part_of_a_resource(name: str) -> None:
    """If this is the name of a model or a table, and not of a folder, say which command to use."""
    for mapper in Base.registry.mappers:
        model = mapper.class_
        folder = referrers.folder_of(model)
        if folder is None or name not in (model.__name__, mapper.local_table.description):
            continue
        whole = f"To remove all of {folder.name}, run:\n  flask remove {folder.name}"
        field = lines_holding(model) if issubclass(model, TenantModel) else None
        field = field or referrers.list_through(mapper.local_table)
        if field is None:
            raise click.ClickException(f"{name} is in the folder {folder.name}. {whole}")
        raise click.ClickException(
            f"{name} holds the field {field.name} of {field.model.__name__}. To drop that, run:\n"
            f"  {referrers.drop_command(field)}\n{whole}"
        )


def _explain(use: Use) -> str:
    explained = f"\n  {use.what}"
    if use.commands:
        explained += "\n    " + "\n    or: ".join(use.commands)
    return explained


def _edits_of_parents(removal: Removal) -> list[changes.Change]:
    totals = referrers.totals_on_parents(removal)
    if not totals:
        return []
    changes.require_tools()
    from devtools.field import parents  # It takes LibCST, which is slow to import.

    return parents.drop_sums(totals, f"{removal.folder.path.relative_to(ROOT).as_posix()}/")


def _describe(removal: Removal, migration: changes.Change) -> None:
    folder = removal.folder.path.relative_to(ROOT).as_posix()
    click.echo(f"It deletes {folder}/, with everything in it.\n")
    _print_list(f"It writes {migration.path}, which will drop:", data.losses(removal))
    _print_list(
        "It takes these totals out of the parent's code:",
        [f"{each.model.__name__}.{each.name}" for each in referrers.totals_on_parents(removal)],
    )
    _print_list(
        "It drops these dependencies. Run python3 bin/lock afterwards:",
        dependencies.describe(removal.name),
    )
    _print_list(
        "It leaves the docs as they are. These lines still link to the folder:",
        links.to_folder(removal.folder.path),
    )
    _print_list("Also:", removal.notes)


def _print_list(heading: str, lines: list[str]) -> None:
    if not lines:
        return
    click.echo(heading)
    for line in lines:
        click.echo(textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="    "))
    click.echo()
