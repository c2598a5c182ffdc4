"""The preview, the import itself, and the refused rows."""

from decimal import Decimal

import pytest

from app.domain import batches, mail
from app.features.imports.models import ImportRow
from app.features.imports.services import importing
from app.features.imports.tests.steps import (
    finished,
    imported,
    many,
    names,
    preview,
    start,
    table,
    upload,
)
from app.models import AuditEvent, OutboxTask
from tests.resources import shop as product
from tests.resources.fixtures import make
from tests.resources.shop import CUSTOMERS, ShopCustomer, ShopVisit
from tests.support.databases import count, rows

MIXED = """Name;Credit;Staff;Remark
Ann;1.234,50;3;=1+1
Bob;12,00;many;-first
Forbidden;1,00;1;
ann;2,00;2;again
"""


@pytest.fixture(params=[1, 1000], ids=["a batch for each row", "one batch"])
def _any_batches(request, monkeypatch):
    monkeypatch.setattr(batches, "MAX_BATCH", request.param)
    monkeypatch.setattr(batches, "REST_SECONDS", 0)


@pytest.mark.usefixtures("_any_batches")
def test_the_preview_has_the_values_and_each_error_and_the_import_agrees(clerk):
    page = preview(clerk, MIXED)
    assert table(page, "Preview") == [["2", "Ann", "$1,234.50", "3"]]
    errors = table(page, "Errors")
    assert errors[0][:3] == ["Row 3", "Staff", "many"]
    assert errors[1] == ["Row 4", "Name", "Forbidden", "The shop does not allow that."]
    assert errors[2] == ["Row 5", "Name", "ann", "Row 2 of the file has this too."]
    assert names() == []
    assert count(AuditEvent, action="shop_customer.created") == 0

    result = finished(start(page))
    assert table(result, "Errors") == errors
    (customer,) = rows(ShopCustomer)
    assert customer.credit == Decimal("1234.50")
    (event,) = rows(AuditEvent, action="shop_customer.created")
    assert event.actor_id == clerk.user.id
    assert count(AuditEvent, action="import.started") == 1
    assert count(ImportRow) == 4  # the check's have gone


def test_the_preview_shows_what_the_service_makes_of_a_value(clerk, monkeypatch):
    create = product.customers.services.create

    def create_in_capitals(actor, values):
        return create(actor, values | {"name": values["name"].upper()})

    monkeypatch.setattr(product.customers.services, "create", create_in_capitals)
    assert table(preview(clerk, "Name\nAnn\n"), "Preview") == [["2", "ANN"]]


def test_a_large_file_is_checked_in_the_background(clerk):
    page = upload(clerk, many(101)).submit("Preview")
    assert "0 of 101" in page
    page = finished(page)
    assert page.offers("Import 101 rows")
    assert len(table(page, "Preview")) == importing.PREVIEWED


@pytest.mark.parametrize("label", ["Download the refused rows", "As CSV"])
def test_the_refused_rows_are_downloaded_with_their_cells_and_go_in_once_mended(
    manager, acme, label
):
    result = imported(manager, "Name;Postcode;Labels;Notes\nAnn;1;;\nBob;01067;New;=1+1\n")
    download = result.click(label).data
    again = upload(manager, download)
    assert "Labels: " in again  # the cause, in a column that is left out

    make(acme, product.labels, name="New")
    finished(start(again.submit("Preview")))
    bob = rows(ShopCustomer, name="Bob")[0]
    assert bob.postcode == "01067"
    assert bob.notes == "=1+1"


@pytest.mark.usefixtures("_any_batches")
def test_rows_are_updated_by_a_unique_field_and_each_only_once(clerk, acme):
    make(acme, product.customers, name="Ann", staff=1, notes="Stays")
    make(acme, product.customers, name="Bob", staff=2)
    page = preview(clerk, "Name,Staff\nAnn,5\nBob,2\nCy,3\nAnn,6\nCy,4\n", key="name")
    errors = [
        ["Row 5", "Name", "Ann", "Row 2 of the file has this too."],
        ["Row 6", "Name", "Cy", "Row 4 of the file has this too."],
    ]
    assert table(page, "Errors") == errors
    assert [row[0] for row in table(page, "Preview")] == ["2 Update Ann", "4 New"]

    assert table(finished(start(page)), "Errors") == errors
    assert [each.staff for each in rows(ShopCustomer)] == [5, 2, 3]
    assert rows(ShopCustomer)[0].notes == "Stays"


def test_the_preview_of_an_update_tells_what_stays_from_what_is_emptied(clerk, acme):
    ann = make(acme, product.customers, name="Ann", staff=1, notes="Old")
    page = preview(clerk, f"ID,Staff,Notes\n{ann.id},1,\n")
    assert table(page, "Preview") == [["2 Update Ann", "stays", "stays", "—"]]


@pytest.mark.parametrize("kind", ["xlsx", "csv"])
def test_a_lists_own_export_changes_nothing(manager, acme, kind):
    make(acme, product.customers, name="-Ann", postcode="01067", credit=Decimal("1.25"))
    export = manager.get(f"{CUSTOMERS}/export.{kind}").data
    assert "there is nothing to import" in preview(manager, export)


def test_new_rows_on_top_of_an_export_do_not_double_the_others(clerk, acme, monkeypatch):
    monkeypatch.setattr("app.features.imports.reading.headings.SAMPLE_ROWS", 2)
    ann = make(acme, product.customers, name="Ann")
    visit = make(acme, product.visits, customer_id=ann.id, purpose="Old")
    imported(clerk, f"Purpose,ID\nNew,\nOld,{visit.id}\n", f"{CUSTOMERS}/{ann.id}/shop_visits")
    assert [each.purpose for each in rows(ShopVisit)] == ["Old", "New"]


@pytest.mark.parametrize("last", ["Total Energies;100", "Total;"])
def test_a_last_row_that_may_hold_totals_is_asked_about(clerk, last):
    page = upload(clerk, f"Name;Credit\nAcme;100\n{last}\n")
    assert "hold totals?" in page
    assert "Choose one." in page.submit("Preview")
    assert page.submit("Preview", **{"answer_0:total": "3"}).offers("Import 1 row")
    assert page.submit("Preview", **{"answer_0:total": "none"}).offers("Import 2 rows")


def test_a_refused_row_keeps_its_cells_past_the_headings(clerk):
    page = preview(clerk, "Name,Postcode\nAnn,1\nBob, Inc.,01067\nCy,3\n")
    assert b"01067" in page.click("As CSV").data


def test_an_empty_cell_that_meant_no_still_does_among_the_refused_rows(clerk, acme):
    result = imported(clerk, "Name;Active;Labels\nAnn;x;\nBob;;New\n")
    make(acme, product.labels, name="New")
    imported(clerk, result.click("As CSV").data)
    assert rows(ShopCustomer, name="Bob")[0].is_active is False


def test_a_list_below_a_row_gets_that_rows_children(clerk, acme):
    ann = make(acme, product.customers, name="Ann")
    result = imported(clerk, "Purpose\nAudit\n", f"{CUSTOMERS}/{ann.id}/shop_visits")
    assert rows(ShopVisit)[0].customer_id == ann.id
    assert "Audit" in result.click("Show the list")


def test_a_service_sends_no_mail_for_an_imported_row(clerk, monkeypatch, mailbox):
    create = product.customers.services.create

    def create_and_greet(actor, values):
        mail.send("notice", "customer@example.com", what="Hello")
        return create(actor, values)

    monkeypatch.setattr(product.customers.services, "create", create_and_greet)
    imported(clerk, many(2))
    assert len(names()) == 2
    assert not mailbox.to("customer@example.com")


def test_a_second_press_imports_nothing_twice(clerk, acme):
    ann = make(acme, product.customers, name="Ann")
    page = preview(clerk, "Purpose\nAudit\n", f"{CUSTOMERS}/{ann.id}/shop_visits")
    start(page)
    start(page)
    assert count(OutboxTask, name="imports.work") == 2  # the check's, and one more
    finished(page)
    assert "1 row has been imported." in finished(start(page))
    assert count(ShopVisit) == 1


def test_a_preview_that_another_tab_has_outdated_does_not_start(clerk):
    old = preview(clerk, "Name,Postcode\nAnn,01067\n")
    old.click("Change the columns").submit("Preview", column_1="notes")
    answer = start(old)
    assert "changed in another tab" in answer
    finished(answer)
    assert names() == []
