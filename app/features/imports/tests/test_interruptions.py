"""An import that is killed, paused, stopped or taken over doubles no row and loses none."""

import os
import signal
import subprocess
import sys
import threading
import time

import pytest
from sqlalchemy import event

from app.domain import batches, outbox
from app.features.imports.models import Import
from app.features.imports.services import importing, runs
from app.features.imports.tests.steps import finished, many, names, preview, start, table, upload
from app.models import OutboxTask, db, now
from tests.resources import shop as product
from tests.resources.fixtures import make
from tests.resources.shop import CUSTOMERS, ShopCustomer, ShopVisit
from tests.support.clone import ROOT
from tests.support.databases import change, count, rows
from tests.support.extras import environ_of

PURPOSES = [f"Visit {number}" for number in range(10)]  # no unique rule would catch a double


@pytest.fixture
def visits(clerk, acme):
    """The progress of an import of ten visits, which no worker has begun."""
    ann = make(acme, product.customers, name="Ann")
    file = "\n".join(["Purpose", *PURPOSES])
    return start(preview(clerk, file, f"{CUSTOMERS}/{ann.id}/shop_visits"))


def between_batches(monkeypatch, function, size):
    monkeypatch.setattr(batches, "MAX_BATCH", size)
    monkeypatch.setattr(batches, "BATCH_SECONDS", 60)  # so that only the size ends a batch
    monkeypatch.setattr(batches, "ROUND_SECONDS", 10**9)
    monkeypatch.setattr(outbox, "pause_if_needed", function)


def purposes():
    return sorted(visit.purpose for visit in rows(ShopVisit))


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGKILL")
def test_a_killed_worker_doubles_no_row(shop, visits):
    command = [sys.executable, "-m", "app.features.imports.tests.doomed_worker", "Visit 6"]
    killed = subprocess.run(command, cwd=ROOT, env=environ_of(shop), timeout=120)
    assert killed.returncode == -signal.SIGKILL
    assert purposes() == PURPOSES[:4]
    assert "4 of 10" in finished(visits)

    change(OutboxTask, OutboxTask.name == "imports.work", leased_until=now())
    assert "10 rows have been imported." in finished(visits)
    assert purposes() == PURPOSES


def test_of_two_workers_on_one_import_one_gives_up(shop, visits, monkeypatch):
    job_id = str(rows(Import)[0].id)

    def second_worker():
        monkeypatch.setattr(outbox, "pause_if_needed", lambda: None)
        with shop.app_context():
            outbox.TASKS["imports.work"].function(job_id)

    between_batches(monkeypatch, second_worker, size=4)
    assert "10 rows have been imported." in finished(visits)
    assert purposes() == PURPOSES


def test_the_rest_of_a_stopped_import_can_be_downloaded_and_sent(clerk, visits, monkeypatch):
    between_batches(monkeypatch, outbox.pause, size=4)
    with monkeypatch.context() as patch:
        patch.setattr(outbox.Turns, "take", once(outbox.Turns.take))
        page = finished(visits)
    page = finished(page.submit("Stop"))
    assert "4 rows have been imported. 6 rows have not been reached." in page
    assert purposes() == PURPOSES[:4]

    rest = page.click("As CSV").data
    into = page.click("import that file").path.removesuffix("/import")
    finished(start(preview(clerk, rest, into)))
    assert purposes() == PURPOSES


def once(take):
    """Let the queue hand out one task, and no more."""
    turns = iter([True])
    return lambda *arguments: take(*arguments) if next(turns, False) else None


def test_a_run_that_pauses_remembers_the_rows_before(clerk, monkeypatch):
    monkeypatch.setattr(runs, "CHECKED_AT_ONCE", 0)
    monkeypatch.setattr(importing, "PREVIEWED", 2)
    between_batches(monkeypatch, outbox.pause, size=1)
    page = preview(clerk, "Name,Group\nAnn,\nBob,Ann\nCy,\nAnn,Cy\n", key="name")
    assert table(page, "Preview") == [["2 New", "Ann", "—"], ["3 New", "Bob", "Ann"]]
    assert table(page, "Errors") == [["Row 5", "Name", "Ann", "Row 2 of the file has this too."]]
    assert table(finished(start(page)), "Errors") == table(page, "Errors")
    assert rows(ShopCustomer, name="Bob")[0].group_id == rows(ShopCustomer, name="Ann")[0].id


def test_later_batches_compile_no_statement_that_would_stay_in_memory(visits, monkeypatch):
    misses_by_batch = [0]

    def note(_connection, _cursor, _statement, _parameters, context, _many):
        misses_by_batch[-1] += context.cache_hit.name == "CACHE_MISS"

    between_batches(monkeypatch, lambda: misses_by_batch.append(0), size=1)
    event.listen(db.engine, "after_cursor_execute", note)
    finished(visits)
    event.remove(db.engine, "after_cursor_execute", note)
    assert misses_by_batch[4:8] == [0, 0, 0, 0]


def test_a_slow_preparation_does_not_use_up_a_turn(visits, monkeypatch):
    turn_lengths = []

    def lease():
        return outbox.leases_by_thread[threading.current_thread()]

    def prepare_for_an_hour(*_arguments):
        lease().turn_began_at -= 3600

    def note_the_turn():
        turn_lengths.append(time.monotonic() - lease().turn_began_at)

    monkeypatch.setattr(importing, "_refuse_if_impossible", prepare_for_an_hour)
    between_batches(monkeypatch, note_the_turn, size=4)
    finished(visits)
    assert max(turn_lengths) < 3600


def test_a_check_that_is_stopped_leads_back_to_the_columns(clerk):
    page = finished(upload(clerk, many(101)).submit("Preview").submit("Stop"))
    assert "The check has not been finished." in page
    assert names() == []


def test_a_task_that_was_given_up_on_is_told_of(visits):
    change(OutboxTask, OutboxTask.name == "imports.work", failed_at=now(), last_error="Bug")
    page = finished(visits)
    assert "the work cannot go on" in page
    assert "10 rows have not been reached." in page.submit("Stop")
    assert count(ShopVisit) == 0
