"""`flask billing`, and its part of `flask doctor`."""

from collections.abc import Callable

import click
from flask import current_app
from flask.cli import AppGroup
from sqlalchemy import Connection, func, select

from app.adapters import stripe_api
from app.commands.doctor import Finding, Findings, set_scope
from app.domain import billing
from app.domain.billing import catalogue, standing
from app.domain.text import plural
from app.models.billing import BillingAccount

group = AppGroup("billing", help="Keep Stripe in step with the plans file.")

NEEDED = "Customers, Subscriptions, Checkout Sessions, the Customer portal, Products and Prices"


@group.command("sync")
@click.option("--dry-run", is_flag=True, help="Say what would change, and change nothing.")
def sync(dry_run: bool) -> None:
    """Create or update the products, the prices and the portal's configuration."""
    if not billing.is_on():
        raise click.ClickException("Billing is off. Set BILLING: see docs/billing.md.")
    try:
        changes = catalogue.publish(dry_run=dry_run)
    except stripe_api.Failed as error:
        raise click.ClickException(f"Stripe: {error} It is safe to run this again.") from None
    click.echo("\n".join(changes) or "Stripe matches the plans file.")
    if changes and dry_run:
        click.echo("Nothing has been changed.")


def doctor_checks() -> dict[str, Callable[[Connection], Findings]]:
    return {"Billing": _check} if billing.is_on() else {}


def _check(connection: Connection) -> Findings:
    config = current_app.config
    if config["APP_ENV"] == "production" and "_test_" in config["STRIPE_SECRET_KEY"]:
        yield Finding("The key is a test key, so nobody really pays.", "Use a live key.")
    if config["STRIPE_SECRET_KEY"].startswith("rk_"):
        problem = "The key is restricted, and only its reading is tried here."
        yield Finding(problem, f"See that it may write {NEEDED}.", is_fatal=False)
    try:
        next(stripe_api.subscriptions(), None)
        if changes := catalogue.publish(dry_run=True):
            is_real = config["BILLING"] == "stripe"  # the demo does this by itself
            problem = f"Stripe does not match the plans file. To do: {'; '.join(changes)}."
            yield Finding(problem, "flask billing sync", is_fatal=is_real)
    except stripe_api.Failed as error:
        yield Finding(f"Stripe: {error}", f"Check STRIPE_SECRET_KEY, which needs {NEEDED}.")
    set_scope(connection, "*")
    held = {*connection.scalars(select(BillingAccount.plan).distinct())} - {None}
    if lost := sorted(str(key) for key in held if not standing.named(key)):
        problem = f"People pay for {', '.join(lost)}, which the plans file lacks, and get nothing."
        yield Finding(problem, "Put it back, with is_offered=False if it is no longer sold.")
    if count := connection.scalar(select(func.count(BillingAccount.problem))):
        problem = f"The subscriptions of {plural(count, 'organization')} need a look."
        yield Finding(problem, "See Billing in the console.", is_fatal=False)
