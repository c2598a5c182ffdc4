"""`flask worker`: runs tasks and recurring jobs in a process of their own."""

import signal
from collections import Counter

import click
from flask import Flask
from flask.cli import ScriptInfo, pass_script_info, with_appcontext

from app.domain import outbox
from app.domain.text import plural
from app.domain.upkeep import jobs
from app.domain.upkeep.worker import Worker
from app.models import databases


@click.command("worker")
@click.option("--once", is_flag=True, help="Run what is due now, then exit.")
@with_appcontext
@pass_script_info
def command(script: ScriptInfo, once: bool) -> None:
    """Run background tasks and recurring jobs."""
    if once:
        _run_what_is_due()
    else:
        _run_until_stopped(script.load_app())


def _run_what_is_due() -> None:
    counts: Counter[str] = Counter()

    def run_here() -> None:
        counts["tasks"] += outbox.run_due()
        if started := jobs.start_due():
            counts["jobs"] += started
            outbox.run_due()

    try:
        databases.run_in_each(run_here)
    finally:
        click.echo(f"Ran {plural(counts['tasks'], 'task')}.")
        if counts["jobs"]:
            click.echo(f"Ran {plural(counts['jobs'], 'recurring job')}.")


def _run_until_stopped(app: Flask) -> None:
    worker = Worker(app)
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(signal_number, lambda *_: worker.stop())
    click.echo("Waiting for tasks. Press Ctrl+C to stop.")
    worker.start()
    while not worker.stopping.is_set():
        worker.join(0.2)  # short waits let Python run the signal handlers on every system
    worker.shut_down()
