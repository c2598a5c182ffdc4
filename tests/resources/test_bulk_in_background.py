"""Bulk actions on many rows, which a task carries out. Here, many is more than one."""

import os
import signal
from datetime import timedelta

import pytest

from app.blueprints.bulk import running
from app.domain import batches, bulk, operations, outbox, signals
from app.domain.errors import Refusal
from app.domain.upkeep import housekeeping
from app.models import AuditEvent, Membership, Organization, OutboxTask, User, db, now
from app.models.bulk import BulkRefusal, BulkRun
from app.web.bulk import DECLARED, add_bulk_action
from tests.resources.bulk_support import choose, customers_named, names_in_database
from tests.resources.fixtures import finish_tasks, make
from tests.resources.shop import CUSTOMERS, LABELS, ShopCustomer, customers, labels, orders
from tests.support.databases import change, count, rows

NAMES = ["Ann", "Bob", "Cy", "Dan", "Eve"]


@pytest.fixture(autouse=True)
def five(shop, acme, monkeypatch):
    monkeypatch.setattr(running, "MAX_AT_ONCE", 1)
    monkeypatch.setattr(batches, "MAX_BATCH", 2)
    monkeypatch.setattr(operations, "GIVE_WAY_SECONDS", 0)
    yield customers_named(acme, *NAMES, staff=0)
    DECLARED.pop(customers, None)


@pytest.fixture
def hiring(clerk):
    """The page of a run that adds one to each customer's staff, so a repeat would show."""
    add_bulk_action(customers, "hire", "Hire", hire, permission="shop:edit")
    return choose(clerk.get(CUSTOMERS), "Hire").submit("Hire")


def hire(actor, customer):
    customers.services.edit(actor, customer, {"staff": customer.staff + 1})


def staff():
    """Return each customer's staff in the order of the list, which has Eve first."""
    return [row.staff for row in reversed(rows(ShopCustomer))]


def run_one_batch():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outbox, "pause_if_needed", outbox.pause)
        outbox.run(outbox.leases.take(rows(OutboxTask, name="bulk.carry_out")[-1].id))


def again(page):
    return page.client.get(page.url)


def test_the_page_shows_the_progress_and_then_the_result(hiring):
    assert "0 of 5" in hiring
    run_one_batch()
    assert "2 of 5" in again(hiring)
    finish_tasks()
    assert "“Hire” is done for 5 rows" in again(hiring)
    assert not again(hiring).texts("progress")
    assert staff() == [1, 1, 1, 1, 1]


def test_the_list_points_to_a_run_until_its_result_is_seen(hiring, clerk, manager):
    assert "“Hire” is still running" in clerk.get(CUSTOMERS)
    assert "still running" not in manager.get(CUSTOMERS)
    finish_tasks()
    assert clerk.get(CUSTOMERS).click("Show the result").path == hiring.path
    assert not clerk.get(CUSTOMERS).offers("Show the result")


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_a_killed_worker_doubles_no_row(hiring, monkeypatch):
    edit = customers.services.edit

    def die_at_the_fourth(actor, row, values):
        edit(actor, row, values)
        db.session.flush()
        if row.name == "Bob":
            os.kill(os.getpid(), signal.SIGKILL)

    db.session.close()
    db.engine.dispose()  # so that the two processes share no connection
    if (worker := os.fork()) == 0:
        try:
            monkeypatch.setattr(customers.services, "edit", die_at_the_fourth)
            outbox.run_due()
        finally:
            os._exit(1)
    assert os.WTERMSIG(os.waitpid(worker, 0)[1]) == signal.SIGKILL
    assert staff() == [1, 1, 0, 0, 0]

    change(OutboxTask, leased_until=now() - timedelta(seconds=1))
    finish_tasks()
    assert staff() == [1, 1, 1, 1, 1]
    assert count(AuditEvent, action="shop_customer.edited") == 5


def test_a_task_finishes_what_a_request_has_left(clerk, five, monkeypatch):
    monkeypatch.setattr(running, "carry_out_if_few", lambda run: None)
    choose(clerk.get(CUSTOMERS), "Set “Staff”", five[:1]).submit("Set “Staff”", staff="7")
    change(OutboxTask, run_at=now())
    finish_tasks()
    assert staff() == [0, 0, 0, 0, 7]


@pytest.mark.parametrize("meanwhile", [{"tried": 4}, {"is_running": False}])
def test_a_batch_is_undone_if_its_run_has_gone_on_or_ended(hiring, monkeypatch, meanwhile):
    def overtake():
        with operations.transaction():
            db.session.execute(BulkRun.__table__.update().values(meanwhile))

    monkeypatch.setattr(outbox, "pause_if_needed", overtake)
    finish_tasks()
    assert staff() == [1, 1, 0, 0, 0]


def test_a_stopped_run_keeps_what_it_has_done_and_can_be_undone(manager):
    page = choose(manager.get(CUSTOMERS), "Delete").submit("Delete")
    run_one_batch()
    assert "There is nothing to undo" in manager.post(f"{page.path}/undo")
    page = page.submit("Stop")
    finish_tasks()
    assert "You have stopped it. 3 rows have not been tried." in page
    assert names_in_database() == NAMES[:3]

    page = page.submit("Undo")
    finish_tasks()
    assert "2 rows have been restored" in again(page)
    assert names_in_database() == NAMES


@pytest.mark.parametrize(
    ("model", "values", "reason"),
    [
        (Membership, {"role": "viewer"}, "no longer open to you"),
        (Organization, {"suspended_at": now()}, "has been suspended"),
    ],
    ids=["demoted", "suspended"],
)
def test_a_run_ends_with_its_actors_rights(hiring, model, values, reason):
    run_one_batch()
    change(model, **values)
    finish_tasks()
    assert staff() == [1, 1, 0, 0, 0]
    assert reason in rows(BulkRun)[0].stopped_because


def test_a_result_is_closed_to_someone_who_may_no_longer_open_the_list(clerk, acme):
    for name in ("Red", "Blue"):
        make(acme, labels, name=name)
    add_bulk_action(labels, "fail", "Fail", lambda actor, label: 1 / 0, permission="shop:edit")
    page = choose(clerk.get(LABELS), "Fail").submit("Fail")
    finish_tasks()
    del DECLARED[labels]["fail"]
    assert "no longer open to you" in again(page)

    add_bulk_action(labels, "fail", "Fail", print, permission="shop:edit")
    assert again(page).texts("tbody td a") == ["Blue", "Red"]
    change(Membership, role="viewer")
    assert "Red" not in again(page)
    del DECLARED[labels]


def test_a_read_only_organization_can_only_delete(manager):
    def refuse(organization):
        raise Refusal("It is read-only.")

    with signals.work_resuming.connected_to(refuse):
        page = choose(manager.get(CUSTOMERS), "Set “Staff”").submit("Set “Staff”", staff="7")
        finish_tasks()
        assert "It is read-only." in again(page)
        assert staff() == [0, 0, 0, 0, 0]
        choose(manager.get(CUSTOMERS), "Delete").submit("Delete")
        finish_tasks()
    assert names_in_database() == []


def test_a_row_that_has_left_the_list_since_is_refused_and_not_named(hiring, monkeypatch):
    search = customers.services.search
    hidden = ShopCustomer.name == "Cy"
    monkeypatch.setattr(customers.services, "search", lambda text: search(text).where(~hidden))
    finish_tasks()
    assert again(hiring).texts("tbody td") == ["—", "It is no longer in the list."]
    assert staff() == [1, 1, 0, 1, 1]


def test_a_value_is_read_in_its_actors_language(shop, clerk):
    shop.config["LANGUAGES"] = ["en", "de"]
    change(User, chosen_language="de")
    clerk.post(f"{CUSTOMERS}/bulk?bulk_action=set_credit&all_rows=y", {"credit": "1.234"})
    change(User, chosen_language="en")
    finish_tasks()
    assert {row.credit for row in rows(ShopCustomer)} == {1234}
    assert rows(BulkRun)[0].entered == {}


def test_one_member_has_only_a_few_runs_at_a_time(hiring, clerk, monkeypatch):
    monkeypatch.setattr(bulk, "MAX_RUNNING", 1)
    assert "still running" in choose(clerk.get(CUSTOMERS), "Hire").submit("Hire")
    assert count(BulkRun) == 1


def test_a_run_expires_with_its_refusals(manager, acme, five):
    make(acme, orders, customer_id=five[0].id)
    page = choose(manager.get(CUSTOMERS), "Delete").submit("Delete")
    finish_tasks()
    assert count(BulkRefusal) == 1
    change(BulkRun, expires_at=now())
    assert again(page).status == 404
    housekeeping.sweep()
    assert count(BulkRun) == 0
    assert count(BulkRefusal) == 0
