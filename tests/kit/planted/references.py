"""Tests that are run in a copy of the project, on the resources generated there."""

import pytest

from app.adapters import storage
from app.blueprints.gallery.models import Image
from app.domain import outbox
from app.features.api.tests.test_schema import schemathesis_runs
from app.models import Organization, now
from app.product.accounts.models import Account
from app.product.equipment.models import Equipment
from app.product.files.models import File
from app.product.files.views import FileForm
from app.product.folders.models import Folder
from tests.support.api import organization_key
from tests.support.cast import ACME, GLOBEX, account, join, sample
from tests.support.databases import change, count, rows
from tests.support.inputs import Inputs, typed

OTHER_PATHS = "--exclude-path-regex=^(?!.*/(files|folders|international-shipping-notice))"


@pytest.mark.only_on("sqlite")  # it goes by the schemas, which are the same on both databases
def test_schemathesis_finds_nothing_in_the_generated_endpoints(app, acme, member, tmp_path):
    key = organization_key(app, acme, "owner").key
    with schemathesis_runs(app, acme, member, tmp_path) as run:
        run(key, OTHER_PATHS, "--exclude-method=DELETE")
        run(key, OTHER_PATHS, "--include-method=DELETE")


def test_each_resource_has_an_icon_of_its_own(app):
    icons = [section.icon for section in app.extensions["sections"]]
    assert len(set(icons)) == len(icons)
    assert "bank" in icons


def test_a_row_without_a_name_is_called_by_its_day_and_its_noun_is_said_once(admin, acme):
    admin.post(f"{ACME}/files/new", typed(Inputs(File, FileForm).valid(acme)))
    assert "created File of 31 Jan 2030" in admin.get(f"{ACME}/audit")
    assert len(admin.get(f"{ACME}/files?q=file").texts("tbody tr")) == 1


def test_a_row_that_is_required_elsewhere_is_not_deleted(admin, acme):
    page = admin.post(f"{ACME}/equipment/{sample(Account, acme).first_id}/delete")
    assert "still has accounts" in page
    assert count(Equipment) == 1


def test_an_optional_reference_is_cleared_in_its_own_organization(admin, acme, globex):
    ours = sample(Equipment, acme)
    theirs = sample(Equipment, globex)
    admin.post(f"{ACME}/gallery/{ours.picture_id}/delete")
    assert [row.picture_id for row in rows(Equipment)] == [None, theirs.picture_id]


def test_an_assigned_member_can_delete_their_account_even_if_the_organization_is_closed(
    member, outsider, globex
):
    join(globex, account("member"), "member")
    values = Inputs(File, FileForm).valid(globex)
    page = member.get(f"{GLOBEX}/files/new")
    (who,) = (o["value"] for o in page.soup.select("#who_id option") if o.text == "Member")
    page.submit("Create file", **typed(values | {"who_id": who}))
    change(Organization, Organization.id == globex.id, deleted_at=now())
    assert "has been deleted" in member.post("/account/delete")
    assert [file.who_id for file in rows(File)] == [None]


def test_an_organization_is_purged_whatever_refers_to_what(app, owner, acme):
    app.config["DELETION_GRACE_DAYS"] = 0
    sample(File, acme)
    owner.post(f"{ACME}/settings/delete", {"slug": "acme"})
    outbox.run_due()
    assert [count(model) for model in (Organization, Account, Image, File)] == [0, 0, 0, 0]


def test_a_list_is_paged(viewer, acme):
    for _ in range(26):
        sample(Equipment, acme)
    assert len(viewer.get(f"{ACME}/equipment").click("Next").texts("tbody tr")) == 1


def test_a_parent_takes_its_children_their_files_and_what_pointed_to_them(admin, acme):
    going = sample(Folder, acme)
    staying = sample(Folder, acme)
    change(Folder, Folder.id == staying.id, parent_id=going.id)
    admin.post(f"{ACME}/requests/{going.request_id}/delete")
    outbox.run_due()
    assert [(row.id, row.parent_id) for row in rows(Folder)] == [(staying.id, None)]
    admin.post(f"{ACME}/requests/trash/{going.request_id}/erase")
    outbox.run_due()
    assert [key.split("/")[3] for key in storage.keys("organizations")] == [str(staying.scan_id)]
