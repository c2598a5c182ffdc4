"""`flask tenancy check`: tries every table and route with two organizations, on throwaway data."""

import click
from flask.cli import AppGroup

from app.commands.tenancy import routes, tables
from app.commands.tenancy.report import Result, Verdict, show
from app.commands.tenancy.sandbox import throwaway_app
from app.commands.tenancy.world import World

group = AppGroup("tenancy", help="Test the isolation between organizations.")


@group.command("check")
@click.option("--verbose", "-v", is_flag=True, help="List what passed too.")
def check(verbose: bool) -> None:
    """Look for ways in which one organization could reach another's data.

    Exits with 1 if it finds one, and with 2 if there is something that it could not try.
    """
    with throwaway_app() as app:
        world = World(app)
        results: list[Result] = [*tables.check(world), *routes.check(world)]
    show(results, world.database, verbose)
    verdicts = {result.verdict for result in results}
    if verdicts & {Verdict.FAILED, Verdict.NOT_CHECKED}:
        raise SystemExit(1 if Verdict.FAILED in verdicts else 2)
