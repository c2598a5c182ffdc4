"""`flask jobs`: lists the recurring jobs, and runs one by hand."""

from datetime import datetime

import click
from flask.cli import AppGroup
from sqlalchemy import update

from app.domain import outbox
from app.domain.operations import transaction
from app.domain.upkeep import job_status, jobs
from app.models import OutboxTask, databases, db, now

HEADINGS = ["Job", "Schedule", "Runs", "Last (UTC)", "Next (UTC)", "State"]

group = AppGroup("jobs", help="See and run the recurring jobs.")


@group.command("list")
def list_jobs() -> None:
    """Show each job's schedule, its last and next run, and whether it is late or has failed."""
    statuses = job_status.of_all(db.session.connection())
    _print_table([HEADINGS, *(_cells(status) for status in statuses)])
    for status in statuses:
        if status.failures:
            click.echo(f"\n{status.failure}")
    databases.run_in_each(_print_troubles_elsewhere)


@group.command("run")
@click.argument("name")
def run(name: str) -> None:
    """Run a job now. Its schedule stays as it is."""
    known = {job.name: job for job in jobs.switched_on()}
    if name not in known:
        raise click.ClickException(f"No job is named {name}. There are: {', '.join(known)}.")
    running = []
    databases.run_in_each(lambda: running.append(_run_here(known[name])))
    click.echo(f"A worker is running {name}." if any(running) else f"Ran {name}.")


def _run_here(job: jobs.Job) -> bool:
    """Run the job in the present database, and return whether a worker is still at it."""
    if job not in jobs.switched_on():
        return False
    jobs.start(job)  # if a run is under way, this queues no other, and we carry that one on
    _make_retries_due(job)
    outbox.run_due(OutboxTask.topic == job.topic)
    status = job_status.of(job, db.session.connection())
    if status.failures:
        raise click.ClickException(status.failure)
    return status.is_running


def _print_troubles_elsewhere() -> None:
    """The table is the main database's. Of the others, say only what is wrong."""
    database = databases.present()
    if database is None:
        return
    for status in job_status.of_all(db.session.connection()):
        if status.failures:
            click.echo(f"{database.slug}: {status.failure}")
        elif status.is_late:
            click.echo(f"{database.slug}: {status.job.name} is late.")


def _make_retries_due(job: jobs.Job) -> None:
    waiting = update(OutboxTask).filter_by(topic=job.topic, failed_at=None, leased_until=None)
    with transaction():
        db.session.execute(waiting.where(OutboxTask.attempts > 0).values(run_at=now()))


def _cells(status: job_status.Status) -> list[str]:
    job = status.job
    return [
        job.name,
        f"{job.cron} {job.zone}",
        "in each organization" if job.each_organization else "once",
        _format_time(status.started_at),
        _format_time(status.due_at),
        status.state,
    ]


def _format_time(moment: datetime | None) -> str:
    return f"{moment:%Y-%m-%d %H:%M}" if moment else "never"


def _print_table(rows: list[list[str]]) -> None:
    columns = zip(*rows, strict=True)
    widths = [max(len(cell) for cell in column) for column in columns]
    for row in rows:
        padded = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        click.echo("  ".join(padded).rstrip())
