"""An app with BILLING=demo, so that the real SDK talks to the stand-in on loopback."""

from dataclasses import replace

import pytest

from app.adapters import stripe_api
from app.adapters.stripe_stand_in.books import opened
from app.domain import outbox
from app.domain.billing import plans
from app.domain.billing.terms import Plan
from app.models import OutboxTask, db, now
from tests.support.apps import with_settings
from tests.support.cast import ACME
from tests.support.databases import change

BILLING = f"{ACME}/billing"
# Not yours, so that you can edit the plans file freely.
PLANS = [
    Plan("free", "Free", limits={"members": 4, "storage_mb": 1}),
    Plan("team", "Team", "", {"month": "29", "year": "290"}, trial_days=14, limits={"members": 9}),
    Plan("business", "Business", "", {"month": "12.50"}, per_member=True, features={"reports"}),
]


@pytest.fixture(scope="package")
def shared_app(shared_app, tmp_path_factory):
    return with_settings(shared_app, tmp_path_factory, BILLING="demo")


@pytest.fixture(autouse=True)
def _own_plans():
    with pytest.MonkeyPatch.context() as patch:  # the fixture would have the cast built afresh
        patch.setattr(plans, "PLANS", list(PLANS))
        patch.setattr(plans, "FEATURES", {"reports": "Reporting"})
        patch.setattr(plans, "CURRENCY", "USD")
        patch.setattr(stripe_api, "RETRIES", 0)
        yield


def edit_plan(index, **changes):
    plans.PLANS[index] = replace(plans.PLANS[index], **changes)


def to_checkout(client, plan="team", interval="month", url=BILLING):
    return client.post(f"{url}/checkout", {"plan": plan, "interval": interval})


def buy(client, plan="team", interval="month", url=BILLING):
    return to_checkout(client, plan, interval, url).submit("Pay")


def portal(client):
    return client.get(BILLING).submit("Manage billing")


def at_stripe(kind="subscription", **where):
    with opened() as books:
        return books.every(kind, **where)


def arrange(**values):
    """Set the stand-in's `delivery` or `faults`."""
    db.session.commit()
    with opened() as books:
        vars(books).update(values)


def pass_days(days):
    db.session.commit()
    with opened() as books:
        books.pass_days(days)
    settle()


def settle():
    """Run what is queued, however late it is due. A purge waits for its own date."""
    for _ in range(2):
        change(OutboxTask, OutboxTask.name.startswith("billing."), run_at=now())
        outbox.run_due()


def flask(app, *arguments):
    db.session.close()
    return app.test_cli_runner().invoke(args=arguments, catch_exceptions=False)
