"""Spending from a monthly allowance."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from app.domain import billing, mail, outbox
from app.domain.operations import transaction
from app.features.billing import plans
from app.features.billing.models import AllowanceCount, AllowanceReceipt, BillingAccount
from app.features.billing.services import periods, plan_features
from app.features.billing.tests.conftest import BILLING, OWNER, buy, edit_plan
from app.models import OutboxTask, now
from app.tenancy import organization_scope, seeing_as
from tests.support.cast import account, actor, join
from tests.support.databases import at_once, change, count, rows


@pytest.fixture
def texts(monkeypatch):
    monkeypatch.setattr(billing, "ALLOWANCES", {})
    edit_plan(0, allowances={"texts": 10})
    edit_plan(1, allowances={"texts": 200})
    return billing.allowance("texts", "Texts", lambda most: f"{most} texts a month")


@pytest.fixture
def spend(texts, acme):
    organization_id = acme.id

    def in_acme(amount=1, **options):
        with organization_scope(organization_id):
            texts.spend(amount, **options)

    return in_acme


def spent():
    return sum(row.spent for row in rows(AllowanceCount))


def run_until_it_succeeds(acme, function, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outbox, "TASKS", dict(outbox.TASKS))
        with organization_scope(acme.id), transaction():
            outbox.task("test.text", **options)(function).enqueue()
        for _ in range(3):
            change(OutboxTask, run_at=now())
            outbox.run_due()


def test_what_does_not_fit_is_refused_whole_and_for_that_organization_alone(texts, spend, globex):
    globex_id = globex.id
    spend(7)
    with pytest.raises(billing.OverLimit, match="The Free plan allows 10 texts a month"):
        spend(4)
    spend(3)
    assert spent() == 10
    with organization_scope(globex_id):
        texts.spend(10)


def test_requests_at_once_spend_exactly_what_there_is(spend):
    outcomes = at_once(*[lambda: spend(3)] * 6)
    assert outcomes.count(None) == 3
    assert all(isinstance(each, billing.OverLimit) for each in outcomes if each)
    assert spent() == 9


def test_a_change_that_fails_spends_nothing_and_a_key_counts_once(spend):
    with pytest.raises(KeyError), transaction():  # noqa: PT012
        spend()
        raise KeyError
    assert spent() == 0
    at_once(*[lambda: spend(2, key="message 7")] * 3)
    assert spent() == 2


@pytest.mark.parametrize("atomic", [True, False])
def test_a_retried_task_spends_once(texts, acme, atomic):
    runs = []

    def send():
        texts.spend(2)
        runs.append(1)
        if len(runs) < 3:
            raise ConnectionError

    run_until_it_succeeds(acme, send, atomic=atomic)
    assert len(runs) == 3
    assert spent() == 2


def test_a_task_in_steps_that_spends_again_is_told_to_give_keys(texts, acme):
    def send_two():
        texts.spend()
        texts.spend()

    run_until_it_succeeds(acme, send_two, atomic=False)
    assert "Give each spend() a key" in rows(OutboxTask, name="test.text")[0].last_error


def test_each_turn_of_a_task_that_pauses_counts(texts, acme):
    turns = []

    def send_some():
        texts.spend(2)
        turns.append(1)
        if len(turns) < 3:
            outbox.pause()

    run_until_it_succeeds(acme, send_some, atomic=False)
    assert spent() == 6


def test_a_task_in_steps_spends_with_each_of_its_transactions(texts, acme, mailbox):
    def add_rows():
        with mail.withheld():  # as in an import
            for _ in range(8):
                with transaction():
                    texts.spend()

    run_until_it_succeeds(acme, add_rows, atomic=False)
    assert spent() == 8
    assert "nearly used up" in mailbox.subjects(OWNER)[-1]


def test_a_lapse_in_the_middle_of_a_paid_month_does_not_renew_it(spend, owner, monkeypatch):
    buy(owner)
    monkeypatch.setattr(periods, "now", lambda: datetime(2030, 2, 3, tzinfo=UTC))
    change(BillingAccount, renews_at=datetime(2030, 2, 20, tzinfo=UTC))
    spend(199)
    change(BillingAccount, failing_since=now() - timedelta(days=30))
    spend()
    change(BillingAccount, failing_since=None)
    with pytest.raises(billing.OverLimit):
        spend()


def test_owners_are_mailed_near_the_end_and_at_it_even_if_a_guest_spends(spend, acme, mailbox):
    guest = actor(join(acme, account("guest"), "guest"), acme)
    for _ in range(10):
        with organization_scope(acme.id), seeing_as(guest):
            spend()
    near, end = mailbox.to(OWNER)
    assert near.subject == "Acme has nearly used up its 10 texts a month"
    assert "Texts: 8 of 10" in near.text
    assert end.subject == "Acme has used up its 10 texts a month"
    assert mailbox.to("admin@example.com") == []


def test_it_starts_again_each_month_and_the_pages_say_so(spend, owner, visitor):
    spend(10)
    assert owner.get(BILLING).fact("Texts").startswith("10 of 10 Used up Starts again on 1 ")
    assert "200 texts a month" in visitor.get("/pricing")
    (old,) = rows(AllowanceCount)
    change(AllowanceCount, period_start=old.period_start - timedelta(days=31))
    assert owner.get(BILLING).fact("Texts").startswith("0 of 10")
    spend(4)
    assert owner.get(BILLING).fact("Texts").startswith("4 of 10")


def test_a_subscriber_has_the_subscriptions_months_and_keeps_its_terms(spend, owner):
    buy(owner, "team", "year")
    renews_at = now() + timedelta(days=100)
    change(BillingAccount, renews_at=renews_at)
    del plans.PLANS[1]
    spend(200)
    (counted,) = rows(AllowanceCount)
    assert counted.period_start == periods.month_around(now(), renews_at).start
    with pytest.raises(billing.OverLimit, match="200 texts"):
        spend()


def test_a_plan_without_it_and_billing_that_is_off_limit_nothing(app, spend, owner):
    buy(owner, "business")
    spend(1000)
    assert owner.get(BILLING).fact("Texts").startswith("1,000 Starts")
    app.config["BILLING"] = "off"
    spend(1000, key="a")
    assert spent() == 1000
    assert count(AllowanceReceipt) == 0


def test_a_plan_cannot_name_an_allowance_that_nobody_declares():
    edit_plan(0, allowances={"txts": 10})
    with pytest.raises(LookupError, match="txts"):
        plan_features.check_plans()


def test_months_follow_one_another_without_a_gap():
    randomly = random.Random(32)
    first = datetime(2027, 1, 1, tzinfo=UTC)
    for _ in range(2000):
        anchor, moment = (first + timedelta(hours=randomly.randrange(40_000)) for _ in range(2))
        period = periods.month_around(moment, anchor)
        assert period.start <= moment < period.end
        assert 28 <= (period.end - period.start).days <= 31
        assert periods.month_around(period.end, anchor).start == period.end
    at_the_end = periods.month_around(datetime(2027, 3, 1, tzinfo=UTC), first.replace(day=31))
    assert at_the_end == (first.replace(month=2, day=28), first.replace(month=3, day=31))
