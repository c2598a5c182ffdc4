"""`flask doctor`: examines an installation as it is really set up, and says how to mend it.

A check is a function that yields a `Finding` for each problem. To add some, give a folder's
commands.py, or a module of app/commands, a function `doctor_checks()`. It returns a dict from a
heading to a check, which is called with a database connection.
"""

import pkgutil
from collections.abc import Callable, Iterable
from importlib import import_module

import click
from flask.cli import with_appcontext
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from app import commands, discovery
from app.commands.doctor import database_checks, settings_checks
from app.commands.doctor.database_checks import set_scope
from app.commands.doctor.findings import Finding, Findings
from app.commands.shared import first_line
from app.domain.text import plural
from app.models import databases, db
from app.models.engine import bare_engine

__all__ = ["Finding", "Findings", "command", "set_scope"]

PERMISSION_DENIED = "42501"  # PostgreSQL's error code

DatabaseCheck = Callable[[Connection], Findings]


@click.command("doctor")
@with_appcontext
def command() -> None:
    """Check secrets, base URL, migrations, storage, mail, the worker, jobs and isolation."""
    passed = [_report(heading, check()) for heading, check in settings_checks.CHECKS.items()]
    # The app's own engine would refuse the very role that we may have to report.
    engine = bare_engine(db.engine.url)
    try:
        with engine.connect() as connection:
            passed.append(_check_database(connection))
    except DBAPIError as error:
        passed.append(_report("Database", [_explain(error)]))
    else:
        passed += _check_other_databases()
    if not all(passed):
        raise SystemExit(1)


def _check_database(connection: Connection) -> bool:
    if not _report("Migrations", database_checks.check_migrations(connection)):
        return False  # the other checks would read tables that may not exist
    checks = database_checks.CHECKS | _added_checks()
    passed = [_report(heading, check(connection)) for heading, check in checks.items()]
    return all(passed)


def _check_other_databases() -> list[bool]:
    """There may be a thousand, so each is named only if something is wrong with it."""
    others = databases.others()
    passed = []
    healthy = 0
    for database in others:
        with databases.using(database):
            findings = list(_findings_in(database))
        db.session.close()
        if findings:
            passed.append(_report(f"The database of {database.slug}", findings))
        else:
            healthy += 1
    if healthy:
        _report(f"{plural(healthy, 'database')} of organizations", [])
    return passed


def _findings_in(database: databases.Database) -> Findings:
    fix = "Every node needs this file. If it is lost or damaged, take it from a backup."
    if not database.file.exists():
        yield Finding(f"{database.file} is missing.", fix)
        return
    try:
        with bare_engine(db.engine.url).connect() as connection:
            if pending := list(database_checks.check_migrations(connection)):
                yield from pending
                return
            for check in database_checks.CHECKS.values():
                yield from check(connection)
    except DBAPIError as error:
        yield Finding(f"{first_line(error)}.", fix)
    else:
        yield from settings_checks.check_storage()


def _added_checks() -> dict[str, DatabaseCheck]:
    modules = discovery.modules_named("commands")
    for found in pkgutil.iter_modules(commands.__path__):
        if not found.ispkg and not found.name.startswith("_"):
            modules.append(import_module(f"app.commands.{found.name}"))
    checks: dict[str, DatabaseCheck] = {}
    for module in modules:
        if hasattr(module, "doctor_checks"):
            checks.update(module.doctor_checks())
    return checks


def _explain(error: DBAPIError) -> Finding:
    if getattr(error.orig, "sqlstate", None) == PERMISSION_DENIED:
        fix = "Another role owns the tables. Back up as that role, and restore as this one."
    else:
        fix = "Start it, or correct DATABASE_URL."
    return Finding(f"{first_line(error)}.", fix)


def _report(heading: str, findings: Iterable[Finding]) -> bool:
    """Print one check's findings, and return False if any is fatal."""
    findings = list(findings)
    for problem, fix, is_fatal in findings:
        verdict = click.style("FAIL", "red") if is_fatal else click.style("WARN", "yellow")
        click.echo(f"{verdict}  {heading}: {problem}\n      Fix: {fix}")
    if not findings:
        click.echo(f"{click.style('ok', 'green')}    {heading}")
    return not any(finding.is_fatal for finding in findings)
