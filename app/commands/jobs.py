"""`flask jobs`."""

from datetime import datetime

import click
from flask.cli import AppGroup
from sqlalchemy import update

from app.domain import outbox
from app.domain.operations import transaction
from app.domain.upkeep import job_status, jobs
from app.models import OutboxTask, db, now

group = AppGroup("jobs", help="See and run the recurring jobs.")


@group.command("list")
def list_() -> None:
    """Show each job's schedule, its last and next run, and whether it is late or has failed."""
    statuses = job_status.of_all(db.session.connection())
    rows = [("Job", "Schedule", "Runs", "Last (UTC)", "Next (UTC)", "State"), *map(_row, statuses)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
    for status in (each for each in statuses if each.failures):
        click.echo(f"\n{status.failure}")


@group.command("run")
@click.argument("name")
def run(name: str) -> None:
    """Run a job now. Its schedule stays as it is."""
    known = {job.name: job for job in jobs.switched_on()}
    if (job := known.get(name)) is None:
        raise click.ClickException(f"No job is named {name}. There are: {', '.join(known)}.")
    jobs.start(job)  # unless a run is under way, which is then carried on
    retries = update(OutboxTask).filter_by(topic=job.topic, failed_at=None, leased_until=None)
    with transaction():
        db.session.execute(retries.where(OutboxTask.attempts > 0).values(run_at=now()))
    outbox.run_due(OutboxTask.topic == job.topic)
    status = job_status.of(job, db.session.connection())
    if status.failures:
        raise click.ClickException(status.failure)
    click.echo(f"A worker is running {name}." if status.is_running else f"Ran {name}.")


def _row(status: job_status.Status) -> tuple[str, ...]:
    job = status.job
    runs = "in each organization" if job.each_organization else "once"
    times = map(_moment, (status.started_at, status.due_at))
    return job.name, f"{job.cron} {job.zone}", runs, *times, status.state


def _moment(moment: datetime | None) -> str:
    return f"{moment:%Y-%m-%d %H:%M}" if moment else "never"
