"""An import sees what its maker sees."""

# ruff: noqa: F811
from app.features.imports.tests.steps import imported, preview, undone
from tests.resources.fixtures import make
from tests.support.cast import ACME
from tests.support.databases import rows
from tests.visibility import firm as product
from tests.visibility.firm import FirmBill, FirmClient, FirmProject
from tests.visibility.fixtures import (  # noqa: F401
    ann,
    boss,
    deputy,
    firm,
    firm_permissions,
    firm_tables,
    initech,
    more_blueprints,
    ours,
    secret,
    shop_permissions,
)

BILLS = f"{ACME}/firm_bills"
PROJECTS = f"{ACME}/firm_projects"


def test_it_neither_finds_nor_changes_a_hidden_row(ann, secret):
    page = preview(ann, "Name,Client,Project\nMay,Initech,Skunkworks\nJune,Initech,Nonesuch", BILLS)
    hidden, missing = page.texts("tbody tr")[-2:]
    assert hidden.split("Skunkworks")[-1] == missing.split("Nonesuch")[-1]
    page = preview(ann, f"Name,Budget,ID\nMine,1,{secret.id}", PROJECTS, key="id")
    assert "This list has no row with this ID." in page


def test_an_export_that_is_imported_again_keeps_what_is_hidden(acme, ann, initech, secret):
    values = {"project_id": secret.id, "other_ids": [secret.id]}
    make(acme, product.bills, name="May", client_id=initech.id, **values)
    export = ann.get(f"{BILLS}/export.csv").data
    assert b"Skunkworks" not in export
    imported(ann, export.replace(b"May", b"June"), BILLS)
    (bill,) = rows(FirmBill)
    assert bill.name == "June"
    assert bill.project_id == secret.id
    assert len(bill.others) == 1


def test_an_import_into_a_private_list_is_not_shown_to_those_who_see_less(boss, deputy):
    result = imported(boss, "Name\nSkunkworks", PROJECTS)
    assert len(rows(FirmProject)) == 1
    assert deputy.get(result.path).status == 404


def test_an_undo_keeps_a_row_that_a_hidden_one_has_come_to_use(acme, deputy):
    result = imported(deputy, "Name\nHooli", f"{ACME}/firm_clients")
    (client,) = rows(FirmClient)
    make(acme, product.projects, name="Skunkworks", client_id=client.id)
    assert "Skunkworks" not in undone(result)
    assert [project.client_id for project in rows(FirmProject)] == [client.id]
