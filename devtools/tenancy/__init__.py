"""`flask tenancy check`: tries every table, route, job and task with two made-up organizations.

The code calls them ours and theirs. Our organization tries to reach their data. To read it, follow
one check from start to end:

1. sandbox.py builds a throwaway app, and seeding.py fills it with a `Scenario`.
2. tables.py and triggers.py inspect the database.
3. routes.py gives each route a verdict. route_check.py first finds a control, which is a request
   that works with our own ids, and then sends it again with theirs.
4. background.py does the same for jobs and tasks.
5. outcomes.py runs each of those requests or tasks, asks leaks.py what has leaked, and undoes it.
6. hidden/ does it all again as a member and as a guest, with rows that are hidden from them.
7. report.py prints the verdicts.
"""

import os
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import active_children, get_context

import click
from flask.cli import AppGroup

from app.models import db
from devtools.tenancy import background, report, routes, seeding, tables, triggers
from devtools.tenancy.hidden import planting
from devtools.tenancy.hidden import tables as hidden_tables
from devtools.tenancy.hidden import work as hidden_work
from devtools.tenancy.report import Result, Verdict
from devtools.tenancy.sandbox import clean_up_on_signals, throwaway_app
from devtools.tenancy.scenario import DATABASE_NAMES, Scenario
from devtools.tenancy.selection import Selection

MAX_JOBS = 4  # Each process builds its own app and database, so more would save no time.

group = AppGroup("tenancy", help="Test the isolation between organizations.")


@group.command("check")
@click.option("--verbose", "-v", is_flag=True, help="List what passed too.")
@click.option("--only", multiple=True, metavar="TEXT", help="Just the names that hold this text.")
@click.option("--jobs", type=click.IntRange(1, 32), help="Processes to use, on Linux.")
def check(verbose: bool, only: Sequence[str], jobs: int | None) -> None:
    """Look for ways in which one organization could reach another's data, or anyone a hidden row.

    Exits with 1 if it finds one, and with 2 if there is something that it could not try.
    """
    if jobs is None:
        jobs = 1 if len(only) == 1 else min(os.cpu_count() or 1, MAX_JOBS)
    if jobs == 1 or sys.platform != "linux":
        results = _check(Selection(only))
    else:
        results = _check_in_processes(only, jobs)
    if not results:
        texts = "” or “".join(only)
        raise click.UsageError(f"No table or route has “{texts}” in its name, nor any job or task.")

    results = report.merge(results)
    report.show(results, DATABASE_NAMES[db.engine.dialect.name], verbose)
    verdicts = {result.verdict for result in results}
    if Verdict.FAILED in verdicts:
        raise SystemExit(1)
    if Verdict.NOT_CHECKED in verdicts:
        raise SystemExit(2)


def _check(selection: Selection) -> list[Result]:
    """Do one process's part. The first also takes the tables, and the last the jobs and tasks."""
    results: list[Result] = []
    with clean_up_on_signals(), throwaway_app() as app, seeding.seeded(app) as scenario:
        readers = planting.plant(scenario)
        if selection.is_first_process:
            report.announce("the tables")
            results += tables.check(scenario, selection)
            results += triggers.check(scenario, selection)
            results += hidden_tables.check(scenario, readers, selection)
        if selection.is_last_process:
            report.announce("the jobs and tasks")
            results += _check_work(scenario, readers, selection)
        results += routes.check(scenario, readers, selection)
        results += background.results_of_queued_tasks(scenario, selection)
    return results


def _check_work(
    scenario: Scenario, readers: list[planting.Reader], selection: Selection
) -> list[Result]:
    results = {(each.kind, each.subject): each for each in background.check(scenario, selection)}
    for work, leak in hidden_work.check(
        scenario, readers, background.work_to_run(selection)
    ).items():
        if results[work.kind, work.name].verdict != Verdict.FAILED:
            results[work.kind, work.name] = report.failed(work.kind, work.name, leak)
    return list(results.values())


def _check_in_processes(only: Sequence[str], jobs: int) -> list[Result]:
    results: list[Result] = []
    with ProcessPoolExecutor(jobs, get_context("fork")) as pool:
        selections = [Selection(only, process, jobs) for process in range(jobs)]
        futures = [pool.submit(_check_in_child, selection) for selection in selections]
        try:
            with clean_up_on_signals():
                for future in futures:
                    results += future.result()
        except KeyboardInterrupt:
            for child in active_children():
                child.terminate()  # Each then removes what it has made.
            raise
    return results


def _check_in_child(selection: Selection) -> list[Result]:
    try:
        return _check(selection)
    except KeyboardInterrupt:
        os._exit(1)  # It has cleaned up by now. The pool would keep it waiting for more work.
