"""Who may import and see an import, what plans allow, and how long it is kept."""

from datetime import timedelta

import pytest

from app.domain import files
from app.domain.upkeep import housekeeping
from app.features.imports.models import Import, ImportRow
from app.features.imports.tests.steps import finished, imported, many, names, preview, start, upload
from app.models import CustomRole, Membership, Organization, OutboxTask, db, now
from app.tenancy import organization_scope
from tests.resources import shop as product
from tests.resources.fixtures import finish_tasks, make
from tests.resources.shop import CUSTOMERS, ShopCustomer
from tests.support.cast import account, join, signed_in
from tests.support.databases import change, count, rows


def give_role(client, organization, permissions):
    with organization_scope(organization.id):
        db.session.add(CustomRole(name="Own", permissions=permissions))
        db.session.commit()
    change(Membership, Membership.user_id == client.user.id, role="Own")


def stored_files(organization):
    finish_tasks()
    with organization_scope(organization.id):
        return list(files.every(with_temporary=True))


def test_it_takes_the_right_to_create(onlooker):
    assert not onlooker.get(CUSTOMERS).offers("Import")
    assert onlooker.post(f"{CUSTOMERS}/import", {"cells": many(1)}).status == 403


def test_an_update_takes_the_right_to_edit(clerk, acme):
    ann = make(acme, product.customers, name="Ann")
    give_role(clerk, acme, ["shop:create"])
    page = upload(clerk, f"ID,Name\n{ann.id},Bob\n")
    assert "Existing rows" not in page
    assert "A new row gets an ID of its own." in page
    finished(start(clerk.post(page.path, {"column_0": "id", "column_1": "name", "key": "id"})))
    assert names() == ["Ann", "Bob"]


def test_a_draft_is_its_makers_alone(clerk, manager):
    page = preview(clerk, many(1))
    assert manager.get(page.path).status == 404
    assert manager.post(f"{page.path}/start", {"run": 2}).status == 404
    assert "rows.csv" not in manager.get(f"{CUSTOMERS}/import")
    assert "rows.csv" in clerk.get(f"{CUSTOMERS}/import")


def test_readers_of_the_audit_log_see_a_result_but_none_of_its_cells(shop, acme, clerk, manager):
    result = imported(clerk, "Name,Staff\nAnn,1\nBob,private\n")
    assert "private" in result
    seen = manager.get(result.path)
    assert "1 row has been imported." in seen
    assert "private" not in seen
    assert manager.get(f"{result.path}/refused.csv").status == 403

    join(acme, account("colleague"), "member")
    assert signed_in(shop, account("colleague")).get(result.path).status == 404


def test_only_someone_who_may_delete_stops_anothers_import(clerk, manager, acme):
    page = start(preview(manager, many(1)))
    give_role(clerk, acme, ["audit:view", "shop:create"])
    assert clerk.get(page.path).status == 200
    assert clerk.post(f"{page.path}/stop").status == 403


def test_an_import_is_hidden_with_its_list(clerk):
    result = imported(clerk, many(1), product.LABELS)
    change(Membership, Membership.user_id == clerk.user.id, role="viewer")
    assert clerk.get(result.path).status == 404


def test_an_import_into_a_resource_that_has_been_removed_says_so(clerk):
    page = start(preview(clerk, many(1)))
    change(Import, resource_name="removed")
    assert "no longer exists" in finished(page)
    assert rows(Import)[0].status == "imported"
    assert names() == []


def test_someone_who_is_demoted_meanwhile_imports_nothing(clerk):
    page = start(preview(clerk, many(2)))
    change(Membership, Membership.user_id == clerk.user.id, role="viewer")
    assert "2 rows have not been reached. You may no longer add rows" in finished(page)
    assert names() == []


def test_a_suspension_stops_an_import(clerk):
    start(preview(clerk, many(2)))
    change(Organization, suspended_at=now())
    finish_tasks()
    assert rows(Import)[0].stopped_because == "The organization has been suspended."
    assert names() == []


def test_rows_past_the_plans_limit_are_refused_in_the_preview_too(shop, clerk, acme, monkeypatch):
    plans = pytest.importorskip("app.features.billing.plans")
    from app.features.billing.plan_types import Plan
    from app.features.billing.services import limits, table_limits

    monkeypatch.setitem(shop.config, "BILLING", "demo")
    monkeypatch.setattr(plans, "PLANS", [Plan("free", "Free", limits={"shop_customers": 3})])
    monkeypatch.setattr(limits, "_model_of", lambda table: ShopCustomer)
    monkeypatch.setattr("app.domain.batches.MAX_BATCH", 1)
    table_limits.watch_inserts()
    make(acme, product.customers, name="Ann")

    page = preview(clerk, many(4))
    assert page.offers("Import 2 rows")
    assert "limit of 3" in page
    assert "limit of 3" in finished(start(page))
    assert len(names()) == 3


def test_the_file_goes_once_it_is_of_no_use(clerk, acme):
    page = upload(clerk, many(1))
    assert stored_files(acme)
    page.submit("Discard")
    assert clerk.get(page.path).status == 404
    assert not stored_files(acme)
    imported(clerk, many(1))
    assert not stored_files(acme)


def test_files_and_undo_data_expire(clerk, acme):
    result = imported(clerk, "Name\nAnn\nForbidden\n")
    change(OutboxTask, run_at=now())
    assert not stored_files(acme)
    assert "no longer kept" in result.click("As CSV")

    housekeeping.sweep()
    assert count(ImportRow) == 2
    change(Import, expires_at=now() - timedelta(seconds=1))
    assert clerk.get(result.path).status == 404
    housekeeping.sweep()
    assert count(Import) == 0
    assert count(ImportRow) == 0
    assert names() == ["Ann"]
