import signal

import click
from flask import current_app
from flask.cli import with_appcontext

from app.domain import outbox
from app.domain.text import plural
from app.domain.upkeep import jobs
from app.domain.upkeep.worker import Worker


@click.command("worker")
@click.option("--once", is_flag=True, help="Run what is due now, then exit.")
@with_appcontext
def command(once: bool) -> None:
    """Run background tasks and recurring jobs."""
    if once:
        click.echo(f"Ran {plural(outbox.run_due(), 'task')}.")
        if started := jobs.start_due():
            outbox.run_due()
            click.echo(f"Ran {plural(started, 'recurring job')}.")
        return
    worker = Worker(current_app._get_current_object())  # type: ignore[attr-defined]
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: worker.stop())
    click.echo("Waiting for tasks. Press Ctrl+C to stop.")
    worker.start()
    while not worker.stopping.is_set():
        worker.join(0.2)
    worker.shut_down()
