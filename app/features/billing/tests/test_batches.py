"""In a batch, a plan's limit refuses only the items that pass it."""

import pytest

from app.domain import batches, billing, on_behalf
from app.domain.billing import OverLimit
from app.features.billing import lift_limits
from app.features.billing.models import BillingAccount
from app.features.billing.services import standing
from app.features.billing.tests.conftest import edit_plan
from app.models import CustomRole, db, now
from app.tenancy import organization_scope
from tests.support.cast import account, actor
from tests.support.databases import change, count, statements


def add_role(name):
    db.session.add(CustomRole(name=name, permissions=[]))


def take(organization, names, work=add_role):
    outcomes = []
    with organization_scope(organization.id):
        batches.take(names, work, outcomes.extend)
    return outcomes


def test_the_items_before_the_limit_are_kept(acme):
    edit_plan(0, limits={"custom_roles": 4})
    outcomes = take(acme, "abcdef")
    assert [each.item for each in outcomes if isinstance(each.refusal, OverLimit)] == ["e", "f"]
    assert count(CustomRole) == 4


def test_one_that_is_over_the_limit_already_gets_a_refusal_for_each_item(acme):
    edit_plan(0, limits={"custom_roles": 1})
    with lift_limits():
        take(acme, "ab")
    assert [type(each.refusal) for each in take(acme, "cd")] == [OverLimit, OverLimit]


def test_far_from_the_limit_a_batch_counts_at_its_start_and_its_end(acme, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_SECONDS", 60)
    edit_plan(0, limits={"custom_roles": 100})
    with statements() as run:
        take(acme, "abcdefghijklmnop")
    assert len([sql for sql in run if "count(" in sql]) == 2


def test_a_service_that_holds_the_limit_itself_does_not_count_for_each_row(acme, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_SECONDS", 60)
    edit_plan(0, limits={"custom_roles": 15})

    def work(name):
        billing.hold_limit(CustomRole)
        add_role(name)
        db.session.flush()

    with statements() as run:
        outcomes = take(acme, "abcdefghijklmnop", work)
    assert [each.item for each in outcomes if each.refusal] == ["p"]
    assert len([sql for sql in run if "count(" in sql]) == 4


def test_a_read_only_organization_gets_only_work_that_deletes(acme):
    edit_plan(0, limits={"members": 1})
    remembered = on_behalf.remember(actor(account("admin"), acme))
    with organization_scope(acme.id), standing.locked_account():
        long_ago = now() - 2 * standing.grace_period()
    change(BillingAccount, over_since=long_ago)

    with organization_scope(acme.id):
        with pytest.raises(on_behalf.NoLongerAllowed, match="read-only"), on_behalf.of(remembered):
            pass
        with on_behalf.of(remembered, despite_read_only=True) as acting:
            assert acting.role.name == "admin"
