"""Takes a draft to its end: a refusal, a diff, or the written files."""

import click

from devtools.field import trial
from devtools.field.draft import Draft
from devtools.field.trial import Migration
from devtools.generate import changes
from devtools.generate.spec import CannotGenerate


def finish(
    draft: Draft, migration: Migration | None, command: str, *, dry_run: bool, partial: bool
) -> None:
    """Try the draft out, and write it. `partial` lets the owner finish what it leaves undone."""
    planned = draft.finish()
    refuse_problems(draft, command, partial=partial)
    outcome = trial.run(draft, planned, migration)
    refuse_problems(draft, command, partial=partial)
    planned += outcome.written

    if dry_run:
        click.echo(changes.diff(planned).encode(errors="replace").decode())
    else:
        changes.apply(planned)
        changes.reload_dev_server()
        for change in planned:
            click.echo(f"  {'created' if change.old is None else 'edited '}  {change.path}")
        click.echo()
    for note in draft.notes:
        click.echo(note)
    if draft.problems:
        listed = draft.describe_problems(is_applied=not dry_run)
        click.echo(f"These places are left for you:\n\n{listed}\n")
    if dry_run:
        click.echo("Nothing has been changed.")
    elif not outcome.loads:
        then = (
            f" Then run `flask db upgrade`, and:\n  {migration.as_command()}" if migration else ""
        )
        raise click.ClickException(f"The app does not start until you have edited them.{then}")
    else:
        click.echo("Now run `flask db upgrade`." if outcome.written else "It needs no migration.")


def refuse_problems(draft: Draft, command: str, *, partial: bool) -> None:
    if draft.problems and not partial:
        raise CannotGenerate(
            f"These places need you:\n\n{draft.describe_problems()}\n\n"
            "Edit them, and run the command again. Or have it make all the other edits first, and "
            f"see to these afterwards:\n  {command} --partial"
        )
