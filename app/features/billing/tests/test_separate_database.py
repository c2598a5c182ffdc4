"""Billing, for an organization that has a database of its own."""

import pytest

pytest.importorskip("app.features.separate_databases.models")

from app.features.billing.models import BillingAccount
from app.features.billing.services import standing
from app.features.billing.tests.conftest import arrange, at_stripe, buy, change_at_stripe, run_job
from app.features.separate_databases.tests.support import THERE, run_command, run_tasks, sign_in
from app.tenancy import organization_scope
from tests.support.databases import rows


def test_it_buys_a_plan_there_of_which_the_main_database_has_a_copy(app, separate):
    separate()
    page = sign_in(app, "owner").client.get(f"{THERE}/billing")
    form = {"csrf_token": page.value("csrf_token"), "plan": "team", "interval": "month"}
    page = page.client.open("POST", f"{THERE}/billing/checkout", data=form).submit("Pay")
    assert page.url.startswith(f"{THERE}/billing")
    run_tasks(app)
    assert [account.plan for account in rows(BillingAccount)] == ["team"]


@pytest.mark.parametrize("is_event_lost", [False, True])
def test_a_change_at_stripe_reaches_it(app, acme, owner, separate, is_event_lost):
    buy(owner)
    separate()
    run_tasks(app)
    if is_event_lost:
        arrange(delivery="never")
    change_at_stripe(status="canceled")
    if is_event_lost:
        run_job("billing")
    run_tasks(app)
    with organization_scope(acme.id):
        assert standing.current(reload=True).plan.key == "free"


def test_erasing_it_cancels_its_subscription(app, owner, separate):
    app.config["DELETION_GRACE_DAYS"] = 0
    buy(owner)
    separate()
    run_command(app, "orgs", "delete", "acme", "--reason", "Asked to", "--yes")
    run_tasks(app)
    assert [each["status"] for each in at_stripe()] == ["canceled"]
    assert not rows(BillingAccount)


def test_a_database_of_its_own_can_be_part_of_a_plan(app, owner, separate):
    app.config["SEPARATE_DATABASES_PLAN_FEATURE"] = "reports"
    assert "lacks SEPARATE_DATABASES_PLAN_FEATURE" in separate(status=1)
    buy(owner, "business")
    separate()
