"""A state changes by its steps, on pages and in the API, and in no other way."""

from datetime import date
from typing import Literal
from uuid import uuid4

import pytest
from sqlalchemy import MetaData, delete, insert, update
from sqlalchemy.orm import Mapped

from app.domain import states
from app.domain.operations import add, assign, transaction
from app.models import AuditEvent, TenantModel, db, fields
from app.tenancy import organization_scope
from app.web.forms import Form
from app.web.model_forms import with_fields
from tests.fields.states import bills
from tests.fields.states.bills import Folder, Sticker, TrialBill, TrialBillLine, TrialJob
from tests.fields.states.conftest import make_bill, put, steps_taken, stored, url_of
from tests.support.api import ACME_API, organization_key
from tests.support.cast import SYSTEM
from tests.support.databases import count, rows


@pytest.fixture
def program(bills_app, acme):
    return organization_key(bills_app, acme, "member")


def test_a_page_offers_the_steps_that_its_reader_can_take_now(ann, bob, bill):
    assert ann.get(url_of(bill)).texts("main form button") == ["Send"]
    page = bob.get(url_of(bill)).submit("Send")
    assert page.fact("Status") == "Sent"
    assert page.texts("main form button") == ["Mark as paid", "Mark as void"]
    assert page.submit("Mark as paid").texts("main form button") == []


def test_only_an_ending_that_cannot_be_undone_has_a_red_button(bob, bill, job):
    assert bob.get(url_of(bill)).texts("form .btn-caution") == ["Mark as void"]
    assert "Mark as closed" in bob.get(url_of(job)).texts("form .btn-quiet")


def test_a_step_is_in_the_history_and_its_rule_may_change_the_locked_row(ann, bill):
    put(bill, status="sent")
    ann.get(url_of(bill)).submit("Mark as paid")
    assert stored(bill).paid_on == date(2030, 1, 31)
    (event,) = rows(AuditEvent, action=bills.MARKED.name)
    assert event.changes[0]["old"] == "sent"
    assert event.changes[0]["new"] == "paid"


def test_a_rules_refusal_is_shown_on_the_rows_page_and_saves_nothing(acme, ann):
    empty = make_bill(acme, lines=[])
    page = ann.get(url_of(empty)).submit("Send")
    assert "Add a line first." in page
    assert page.fact("Status") == "Draft"
    assert steps_taken() == 0


def test_a_step_that_is_taken_again_says_who_was_first(ann, bob, bill):
    anns_page = ann.get(url_of(bill))
    bobs_page = bob.get(url_of(bill))
    anns_page.submit("Send")
    assert "You have already marked it as sent." in anns_page.submit("Send")
    assert "Someone has already marked it as sent." in bobs_page.submit("Send")
    assert steps_taken() == 1


def test_a_stale_page_cannot_take_a_step_from_a_state_that_it_never_showed(ann, bob, bill):
    stale = bob.get(url_of(bill))
    ann.get(url_of(bill)).submit("Send")
    page = stale.submit("Mark as void")
    assert "Someone has marked it as sent in the meantime" in page
    assert page.submit("Mark as void").fact("Status") == "Void"


def test_a_stale_page_does_not_close_what_has_been_closed_and_opened_again(ann, bob, job):
    stale = ann.get(url_of(job))
    bob.get(url_of(job)).submit("Mark as closed").submit("Mark as active")
    assert "Someone has marked it as active in the meantime" in stale.submit("Mark as closed")
    assert stored(job).stage == "active"


def test_a_step_of_one_state_field_leaves_the_others_buttons_working(ann, job):
    page = ann.get(url_of(job))
    page.submit("Mark as closed")
    page = page.submit("Mark as under way")
    assert page.fact("Stage") == "Closed"
    assert page.fact("Audit") == "Under way"
    assert page.texts("main a.btn") == ["Mark as queried"]  # its view has a page


def test_a_badge_goes_by_the_declaration_then_the_word_and_then_the_steps(ann, job):
    icons = set()
    looks = {"unseen": "new", "under_way": "active", "queried": "warning", "signed_off": "done"}
    put(job, stage="closed")
    for state, look in looks.items():
        put(job, audit=state)
        page = ann.get(url_of(job))
        assert page.texts(".title-state .state-ended") == ["Closed"]
        icons.add(page.tree.css_first(f".row-facts .state-{look} svg").html)
    assert len(icons) == len(looks)


def test_the_api_takes_a_step_and_answers_a_refusal_with_409(program, bill):
    url = f"{ACME_API}/trial_bills/{bill.id}"
    too_soon = program.post(f"{url}/mark-paid")
    assert too_soon.status == 409
    assert too_soon.json["detail"] == "It cannot be marked as paid while it is marked as draft."
    assert program.post(f"{url}/mark-sent").json["status"] == "sent"
    assert program.post(f"{url}/mark-sent").status == 409
    assert program.patch(url, {"title": "Wall"}).status == 409


def test_a_patch_that_sends_a_state_is_told_the_step_to_call(program, bill):
    url = f"{ACME_API}/trial_bills/{bill.id}"
    reply = program.patch(url, {"title": "Wall", "status": "paid"})
    assert reply.status == 422
    assert reply.errors["status"].endswith("with /mark-paid.")
    assert "/mark-sent or /mark-void" in program.patch(url, {"status": {}}).errors["status"]
    assert stored(bill).title == "Roof"


def test_no_form_can_have_a_state():
    with pytest.raises(TypeError, match="status"):
        with_fields(TrialBill, ["status"])(type("Taking", (Form,), {}))


def test_no_code_gets_past_the_steps_by_accident(acme, bill):
    def move_and_overwrite(row):
        states.move(row, "status", "sent")
        row.status = "paid"

    attempts = [
        lambda row: setattr(row, "status", "sent"),
        lambda row: assign(row, {"status": "sent"}),
        lambda row: add(SYSTEM, TrialJob, {"title": "New", "stage": "closed"}),
        lambda row: states.move(row, "status", "draft"),
        move_and_overwrite,
        lambda row: db.session.execute(update(TrialBill).values(status="paid")),
        lambda row: TrialBill.query.update({"title": "Wall"}),
        lambda row: db.session.execute(update(TrialBill), [{"id": row.id, "status": "paid"}]),
        lambda row: db.session.execute(insert(TrialJob), [{"title": "New", "stage": "closed"}]),
        lambda row: db.session.execute(update(TrialBillLine).values(price=0)),
        lambda row: db.session.execute(delete(TrialBillLine)),
        lambda row: db.session.execute(delete(Folder)),
        lambda row: db.session.execute(delete(Sticker)),
    ]
    for attempt in attempts:
        with organization_scope(acme.id), pytest.raises(states.StateError), transaction():
            attempt(db.session.get(TrialBill, bill.id))
    assert stored(bill).status == "draft"
    assert count(TrialJob) == 0


def test_a_step_that_was_rolled_back_cannot_be_made_up_for_by_hand(acme, bill):
    with organization_scope(acme.id):
        row = db.session.get(TrialBill, bill.id)
        states.move(row, "status", "sent")
        db.session.rollback()
        with pytest.raises(states.StateError), transaction():
            row.status = "sent"


def test_a_data_fix_can_set_a_state_and_change_a_locked_row(acme, bill):
    with organization_scope(acme.id), transaction(), states.unguarded():
        db.session.execute(update(TrialBill).values(status="void"))
        row = db.session.get(TrialBill, bill.id)
        row.status = "paid"
        row.title = "Wall"
    assert stored(bill).status == "paid"
    assert stored(bill).title == "Wall"


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"locked": ["snet"]}, "'snet' is not among"),
        ({"steps": {"draft": ["paid"]}}, "'paid' is not among"),
        ({"steps": {"draft": ["draft"]}}, "out of its own list"),
        ({"editable": ["notes"]}, "no field 'notes'"),
        ({"looks": {"sent": "blue"}}, "A look is one of"),
    ],
)
def test_a_misspelt_declaration_stops_the_start(options, advice):
    declared = fields.state("Status", **({"steps": {"draft": ["sent"]}} | options))
    body = {
        "metadata": MetaData(),
        "__tablename__": "trial_faulty",
        "__annotations__": {"status": Mapped[Literal["draft", "sent"]]},
        "status": declared,
    }
    with pytest.raises(TypeError, match=advice):
        type(f"Faulty{uuid4().hex}", (TenantModel,), body)
