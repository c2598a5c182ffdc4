"""A state locks its row and that row's lines, against pages and against careless code."""

import pytest

from app.domain import deleting, states
from app.domain.operations import assign, transaction
from app.models import Membership, Organization, db
from app.models.stored_files import StoredFile
from app.tenancy import across_organizations, organization_scope
from tests.fields.states import bills
from tests.fields.states.bills import Folder, Sticker, TrialBill, TrialBillLine, TrialJob
from tests.fields.states.conftest import make, make_bill, put, stored, url_of
from tests.fields.trial import DELETED
from tests.support.cast import ACME, SYSTEM, sample
from tests.support.databases import count, rows
from tests.support.tables import among_the_kits

LOCKED = "This is locked, because it is marked as sent. It cannot be changed or deleted."


def test_the_pages_of_a_locked_row_say_why_it_is_locked(acme, ann):
    url = url_of(make_bill(acme, "sent"))
    assert LOCKED in ann.get(url)
    assert LOCKED in ann.get(f"{url}/edit")
    page = ann.get(f"{url}/delete")
    assert LOCKED in page
    assert not page.offers("Delete it")
    assert ann.post(f"{url}/delete").texts("main .notice") == [LOCKED]
    assert count(TrialBill) == 1


def test_a_form_that_was_open_when_the_row_was_locked_keeps_its_input(ann, bill):
    form = ann.get(f"{url_of(bill)}/edit")
    line_name = f"lines-{bill.lines[0].id.hex[:12]}-name"
    put(bill, status="sent")
    page = form.submit("Save", title="Wall", **{line_name: "Bricks"})
    assert page.texts("main .notice") == [LOCKED]
    assert page.value("title") == "Wall"
    assert page.value(line_name) == "Bricks"
    assert stored(bill).title == "Roof"


def test_code_that_forgets_to_ask_changes_no_part_of_a_locked_row(acme, bill):
    sticker = make(acme, Sticker, name="Red")
    sent = make_bill(acme, "sent", scan_id=sample(StoredFile, acme).id)

    def draft():
        return db.session.get(TrialBill, bill.id)

    attempts = [
        lambda row: setattr(row, "title", "Wall"),
        lambda row: assign(row, {"seal_id": sticker.id}),
        lambda row: assign(row, {"sticker_ids": [sticker.id]}),
        lambda row: assign(row, {"scan": None}),
        lambda row: assign(row, {"lines": []}),
        lambda row: row.stickers.append(db.session.get(Sticker, sticker.id)),
        lambda row: row.lines.append(TrialBillLine(name="More")),
        lambda row: row.lines.clear(),
        lambda row: setattr(row.lines[0], "price", 1),
        lambda row: setattr(row.lines[0], "bill_id", bill.id),
        lambda row: setattr(draft().lines[0], "bill_id", row.id),
        lambda row: db.session.add(TrialBillLine(name="More", bill_id=row.id)),
        lambda row: db.session.add(TrialBillLine(name="More", bill=row)),
        lambda row: db.session.delete(row.lines[0]),
        db.session.delete,
        lambda row: db.session.delete(row.folder),
        lambda row: deleting.delete(SYSTEM, DELETED, row),
    ]
    for attempt in attempts:
        with organization_scope(acme.id), pytest.raises(states.Locked), transaction():
            attempt(db.session.get(TrialBill, sent.id))
    assert count(TrialBillLine, bill_id=sent.id, price=10) == 1


def test_the_stored_state_counts_and_not_the_one_that_was_loaded(acme, bill):
    put(bill, status="sent")
    with organization_scope(acme.id):
        db.session.add(bill)
        assert bill.status == "draft"
        with pytest.raises(states.Locked), transaction():
            bill.title = "Wall"


def test_a_step_opens_the_row_only_for_its_own_transaction(acme, bill):
    with organization_scope(acme.id):
        row = db.session.get(TrialBill, bill.id)
        bills.mark(SYSTEM, row, "status", "sent")
        with pytest.raises(states.Locked):
            bills.change(SYSTEM, row, {"title": "Wall"})


def test_the_form_of_a_locked_row_has_only_the_fields_that_stay_editable(ann, job):
    whole = ann.get(f"{url_of(job)}/edit")
    put(job, stage="closed")
    short = ann.get(f"{url_of(job)}/edit")
    assert not short.tree.css("[name=title]")
    assert "Saved." in short.submit("Save", notes="Went well")
    assert stored(job).notes == "Went well"

    refused = whole.submit("Save", title="Wall")
    assert "Only these can still be changed: Notes, Sticker." in refused
    assert refused.value("title") == "Wall"


def test_a_short_form_empties_nothing_if_the_row_has_been_unlocked_since(ann, job):
    put(job, stage="closed")
    short = ann.get(f"{url_of(job)}/edit")
    put(job, stage="active")
    assert "Saved." in short.submit("Save", notes="Went well")
    assert stored(job).place == "Leeds"


def test_a_field_is_editable_only_if_every_lock_leaves_it_so(acme, job):
    put(job, stage="closed", audit="signed_off")
    with organization_scope(acme.id), pytest.raises(states.Locked, match="signed off"):
        bills.change(SYSTEM, db.session.get(TrialJob, job.id), {"notes": "Late"})


def test_nothing_that_a_locked_row_depends_on_can_be_deleted(acme, ann):
    seal, listed, on_line = (make(acme, Sticker, name=name) for name in ("A", "B", "C"))
    line = {"name": "Tiles", "sticker_id": on_line.id}
    sent = make_bill(acme, "sent", seal_id=seal.id, sticker_ids=[listed.id], lines=[line])
    (folder,) = rows(Folder)
    for row in (seal, listed, on_line, folder):
        page = ann.get(f"{url_of(row)}/delete")
        assert "these are locked and depend on it" in page
        assert page.texts("main li") == ["Trial bills: 1"]
        assert not page.offers("Delete it")
        assert "because locked trial bills depend on it" in ann.post(f"{url_of(row)}/delete")

    put(sent, status="draft")
    for row in (seal, listed, on_line, folder):
        assert "Deleted." in ann.get(f"{url_of(row)}/delete").submit("Delete it")


def test_a_reference_that_stays_editable_does_not_prevent_a_delete(acme, ann, job):
    sticker = make(acme, Sticker, name="Red")
    put(job, stage="closed", sticker_id=sticker.id)
    assert "Deleted." in ann.get(f"{url_of(sticker)}/delete").submit("Delete it")
    assert stored(job).sticker_id is None


def test_a_member_whom_a_locked_row_names_can_still_leave(acme, ann):
    (membership,) = rows(Membership, role="member")
    sent = make_bill(acme, "sent", clerk_id=membership.id)
    with among_the_kits(*bills.tables.sorted_tables):
        page = ann.get(f"{ACME}/members").click("Leave").submit("Leave organization")
    assert "You have left Acme" in page
    assert stored(sent).clerk_id is None


def test_locked_rows_go_with_their_organization(acme, bill):
    put(bill, status="paid")
    with across_organizations("a purge"), transaction():
        db.session.delete(db.session.get(Organization, acme.id))
    assert count(TrialBill) == 0
