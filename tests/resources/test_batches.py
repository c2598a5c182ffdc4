"""Many rows go through their services, and each is kept or undone on its own."""

import logging
import random
import time
from contextlib import nullcontext
from contextvars import Context
from types import SimpleNamespace
from uuid import UUID

import pytest
from sqlalchemy.exc import OperationalError

from app.adapters import storage
from app.domain import batches, files, mail, on_behalf, outbox, uniqueness
from app.domain.operations import transaction
from app.domain.outbox import leases, running
from app.domain.outbox.turns import Turns
from app.models import AuditEvent, Membership, Organization, OutboxTask, db, fields, now
from app.tenancy import Actor, current_actor, find_or_404, organization_in_scope, organization_scope
from tests.resources.fixtures import make
from tests.resources.shop import ShopLabel, ShopOrder, customers, labels, orders
from tests.support.cast import account, actor
from tests.support.databases import change, count, rows, statements

recorded = []  # the outcomes of the task below
between_batches = []  # functions that the task calls, one after each batch


@outbox.task("test.add_labels", 3, priority=outbox.Priority.BULK, atomic=False)
def add_labels(names, asked_by):
    """Its position is the organization's name, which is stored with each batch."""
    done = int(organization_in_scope().name)

    def record(outcomes):
        organization = organization_in_scope()
        organization.name = str(int(organization.name) + len(outcomes))
        recorded.extend(outcomes)

    def items():
        for name in names[done:]:
            yield name
            if between_batches:
                between_batches.pop(0)()

    with on_behalf.of(asked_by):
        batches.take(items(), lambda name: add_label(name, current_actor()), record)


@pytest.fixture(autouse=True)
def _without_rests(monkeypatch):
    monkeypatch.setattr(batches, "REST_SECONDS", 0)
    monkeypatch.setattr(batches, "GIVE_WAY_SECONDS", 60)
    monkeypatch.setattr(batches, "BATCH_SECONDS", 60)
    monkeypatch.setattr(batches, "ROUND_SECONDS", 10**12)
    recorded.clear()
    between_batches.clear()


@pytest.fixture
def take(shop, acme):
    """Call it to take items in Acme. It returns their outcomes."""

    def call(items, work=add_label, **options):
        outcomes = []
        with organization_scope(acme.id):
            batches.take(items, work, outcomes.extend, **options)
        return outcomes

    return call


@pytest.fixture
def queued(shop, acme, monkeypatch):
    """A member's task that adds the labels a, b and c, with a batch for each."""
    monkeypatch.setattr(batches, "MAX_BATCH", 1)
    change(Organization, name="0")
    asked_by = on_behalf.remember(actor(account("member"), acme))
    with transaction(), organization_scope(acme.id):
        add_labels.enqueue(["a", "b", "c"], asked_by)


def add_label(name, by=None):
    return labels.services.create(by or Actor.system("a test"), {"name": name}).id


def label_names():
    return sorted(label.name for label in rows(ShopLabel))


def refused(outcomes):
    return [each.item for each in outcomes if each.refusal]


def run_once():
    outbox.run(Turns().take(OutboxTask.name == add_labels.name))


def test_a_refused_item_is_undone_with_its_event_its_mail_and_its_number(take, acme):
    customer = make(acme, customers, name="Alpha")

    def work(subject):
        mail.send("notice", "ann@example.com", what=subject)
        values = {"customer_id": customer.id, "subject": subject}
        return orders.services.create(Actor.system("a test"), values).id

    outcomes = take(["a", "b", "c", "d", "Forbidden", "e"], work)
    assert refused(outcomes) == ["Forbidden"]
    assert outcomes[4].refusal.field == "subject"
    stored = sorted(rows(ShopOrder), key=lambda order: order.number)
    assert [order.number for order in stored] == [1, 2, 3, 4, 5]
    assert [order.id for order in stored] == [each.result for each in outcomes if each.result]
    assert count(AuditEvent, action="shop_order.created") == 5
    assert count(OutboxTask, name=mail.TASK) == 5


@pytest.mark.parametrize("seed", range(3))
def test_batches_give_what_one_row_at_a_time_would(take, acme, monkeypatch, seed):
    chance = random.Random(seed)
    monkeypatch.setattr(batches, "MAX_BATCH", chance.randint(5, 15))
    make(acme, labels, name="ÄB")
    names = ["".join(chance.choices("äÄbBcdef", k=2)) for _ in range(40)]
    seen = {"äb"}
    repeats = []
    for name in names:
        repeats.append(name.lower() in seen)
        seen.add(name.lower())

    outcomes = take(names)
    assert [each.item for each in outcomes] == names
    assert [each.refusal is not None for each in outcomes] == repeats
    assert count(ShopLabel) == len(seen)


def test_no_savepoint_ends_the_lock_on_a_row_that_an_item_refers_to(take, acme):
    values = {"customer_id": make(acme, customers, name="Alpha").id}
    with statements() as run:
        (outcome,) = take([values], lambda each: orders.services.create(Actor.system("x"), each))
    assert outcome.refusal is None
    assert not [sql for sql in run if sql.startswith("ROLLBACK")]


def test_a_missing_permission_and_a_missing_row_become_refusals(take, acme):
    viewer = actor(account("viewer"), acme)
    (denied,) = take(["a"], lambda name: add_label(name, viewer))
    assert "shop:create" in denied.refusal.message
    (missing,) = take([UUID(int=1)], lambda row_id: find_or_404(ShopLabel, row_id))
    assert "deleted" in missing.refusal.message


def test_a_bug_refuses_its_items_and_is_logged_once(take, caplog):
    def work(name):
        add_label(name)
        if name.isdigit():
            raise KeyError("a secret")

    outcomes = take(["a", "1", "b", "2"], work)
    assert refused(outcomes) == ["1", "2"]
    assert "secret" not in outcomes[1].refusal.message
    assert label_names() == ["a", "b"]
    assert [each.levelno for each in caplog.records] == [logging.ERROR]


@pytest.mark.parametrize("outage", [storage.Unavailable(), OperationalError("", {}, OSError())])
def test_an_outage_undoes_the_batch_and_blames_no_item(take, outage):
    def work(name):
        add_label(name)
        if name == "b":
            raise outage

    with pytest.raises(type(outage)):
        take("ab", work)
    assert label_names() == []


def test_a_batch_commits_only_with_its_record(shop, acme, monkeypatch):
    monkeypatch.setattr(batches, "MAX_BATCH", 2)

    def record(outcomes):
        if outcomes[0].item == "c":
            raise SystemExit

    with pytest.raises(SystemExit), organization_scope(acme.id):
        batches.take("abcd", add_label, record)
    assert label_names() == ["a", "b"]


def test_a_rehearsal_keeps_nothing_but_its_record(shop, acme):
    def work(name):
        add_label(name)
        files.save(f"labels/{name}", b"x")
        mail.send("notice", "ann@example.com", what=name)
        db.session.commit()

    def record(outcomes):
        organization_in_scope().name = "".join(refused(outcomes))

    with organization_scope(acme.id):
        batches.take("abAc", work, record, rehearse=True)
        assert list(files.every()) == []
    assert label_names() == []
    assert count(OutboxTask, name=mail.TASK) == 0
    assert rows(Organization)[0].name == "A"


def test_an_item_cannot_roll_the_others_back(take):
    def work(name):
        add_label(name)
        if name == "b":
            db.session.rollback()

    assert refused(take("abc", work)) == ["b"]
    assert label_names() == ["a", "c"]


@pytest.mark.parametrize("is_withheld", [True, False])
def test_withheld_mail_is_dropped_and_the_events_are_kept(take, is_withheld):
    def work(name):
        add_label(name)
        mail.send("notice", "ann@example.com", what=name)

    with mail.withheld() if is_withheld else nullcontext():
        take("ab", work)
    assert count(OutboxTask, name=mail.TASK) == (0 if is_withheld else 2)
    assert count(AuditEvent, action="shop_label.created") == 2


def test_a_batch_ends_when_its_time_is_up(shop, acme, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_SECONDS", 0)
    sizes = []
    with organization_scope(acme.id):
        batches.take("abc", add_label, lambda outcomes: sizes.append(len(outcomes)))
    assert sizes == [1, 1, 1]


@pytest.mark.only_on("sqlite")
def test_on_sqlite_all_batches_rest_in_the_same_part_of_a_round(take, monkeypatch):
    monkeypatch.setattr(batches, "MAX_BATCH", 1)
    monkeypatch.setattr(batches, "ROUND_SECONDS", 10)
    monkeypatch.setattr(batches, "REST_SECONDS", 4)
    slept = []
    clock = SimpleNamespace(time=lambda: 1007, monotonic=time.monotonic, sleep=slept.append)
    monkeypatch.setattr(batches, "time", clock)
    take("ab")
    assert slept == [3]


def test_later_batches_do_not_search_a_unique_column_for_each_row(take, monkeypatch):
    monkeypatch.setattr(batches, "MAX_BATCH", 2)
    name = fields.get(ShopLabel, "name")

    def work(text):
        assert not uniqueness.is_taken(name, text)
        add_label(text)

    with statements() as run:
        outcomes = take("abcdefgh", work)
    assert refused(outcomes) == []
    assert len([sql for sql in run if "lower(" in sql]) == 2


def test_a_name_that_someone_takes_between_two_batches_is_refused(take, shop, acme, monkeypatch):
    monkeypatch.setattr(batches, "MAX_BATCH", 1)

    def somebody_else():
        with shop.app_context(), organization_scope(acme.id):
            add_label("Über")

    def names():
        yield from "abc"
        Context().run(somebody_else)
        yield "üBER"

    assert refused(take(names())) == ["üBER"]


def test_a_member_who_is_demoted_midway_adds_no_further_row(queued):
    def demote():
        change(Membership, Membership.role == "member", role="viewer")

    between_batches.append(demote)
    outbox.run_due()
    assert label_names() == ["a"]
    assert refused(recorded) == ["b", "c"]
    assert count(OutboxTask, name=add_labels.name) == 0


def test_a_suspension_midway_stops_the_work(queued):
    between_batches.append(lambda: change(Organization, suspended_at=now()))
    outbox.run_due()
    assert label_names() == ["a"]
    assert "suspended" in rows(OutboxTask, name=add_labels.name)[0].last_error


def test_a_task_pauses_when_its_worker_stops_and_goes_on_later(queued):
    def stop():
        (lease,) = outbox.leases_by_thread.values()
        lease.is_worker_stopping = True

    between_batches.append(stop)
    run_once()
    assert label_names() == ["a"]
    assert rows(OutboxTask, name=add_labels.name)[0].attempts == 0
    run_once()
    assert label_names() == ["a", "b", "c"]
    assert refused(recorded) == []


@pytest.mark.parametrize(("does_another_wait", "added"), [(True, "a"), (False, "abc")])
def test_a_task_pauses_after_its_turn_if_another_waits(
    queued, globex, monkeypatch, does_another_wait, added
):
    monkeypatch.setattr(running, "TURN_SECONDS", 0)
    if does_another_wait:
        with transaction():
            bulk = outbox.Priority.BULK
            db.session.add(OutboxTask(name="other", arguments={}, scope=globex.id, priority=bulk))
    run_once()
    assert label_names() == list(added)


def test_a_worker_that_was_taken_for_dead_writes_no_more(queued):
    taken_over_until = now() + leases.LEASE

    def take_over():
        change(OutboxTask, attempts=2, leased_until=taken_over_until)

    between_batches.append(take_over)
    run_once()
    assert label_names() == ["a"]
    assert rows(OutboxTask, name=add_labels.name)[0].leased_until == taken_over_until
