"""`flask tenancy check`: tries every table and route with two organizations, on throwaway data."""

import click
from flask.cli import AppGroup

from app.commands.tenancy import routes, tables, triggers
from app.commands.tenancy.report import Result, Verdict, show
from app.commands.tenancy.sandbox import throwaway_app
from app.commands.tenancy.world import World
from app.models import db

group = AppGroup("tenancy", help="Test the isolation between organizations.")


@group.command("check")
@click.option("--verbose", "-v", is_flag=True, help="List what passed too.")
@click.option("--only", default="", metavar="TEXT", help="Just the names that hold this text.")
def check(verbose: bool, only: str) -> None:
    """Look for ways in which one organization could reach another's data.

    Exits with 1 if it finds one, and with 2 if there is something that it could not try.
    """
    only = only.lower()
    with throwaway_app() as app:
        with app.app_context():
            watcher = db.engine.connect()
        with watcher:
            world = World(app, watcher)
            results: list[Result] = [*tables.check(world, only)]
            results += [each for each in triggers.check(world) if only in each.subject.lower()]
            results += routes.check(world, only)
    if not results:
        raise click.UsageError(f"No table or route has “{only}” in its name.")
    show(results, world.database, verbose)
    verdicts = {result.verdict for result in results}
    if verdicts & {Verdict.FAILED, Verdict.NOT_CHECKED}:
        raise SystemExit(1 if Verdict.FAILED in verdicts else 2)
