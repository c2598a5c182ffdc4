"""Steps, edits and deletes at one moment, each in a thread with a connection of its own."""

from decimal import Decimal
from threading import Barrier, Event

from werkzeug.exceptions import NotFound

from app.domain import deleting, states
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.models import db
from app.tenancy import organization_scope
from tests.fields.states import bills
from tests.fields.states.bills import TrialBill, TrialBillLine
from tests.fields.states.conftest import make_bill, steps_taken, stored
from tests.fields.trial import DELETED
from tests.support.cast import SYSTEM
from tests.support.databases import at_once, count

ROUNDS = 5


def race(organization, bill, *acts):
    """Have each act on the bill, once all have read it. Return their results or errors."""
    all_have_read = Barrier(len(acts))

    def racer(act):
        def run():
            with organization_scope(organization.id):
                row = db.session.get(TrialBill, bill.id)
                assert row.lines
                assert row.total
                all_have_read.wait(30)
                return act(row)

        return run

    return at_once(*map(racer, acts))


def send(row):
    """Take the step, and return the total that its rule has seen."""
    with transaction():
        bills.mark(SYSTEM, row, "status", "sent")
        return row.total


def test_of_four_who_take_one_step_one_does(acme, bill):
    results = race(acme, bill, send, send, send, send)
    assert sum(isinstance(each, states.AlreadyMarked) for each in results) == 3
    assert steps_taken() == 1


def test_of_two_steps_out_of_one_state_one_is_taken_though_either_could_follow(acme, bill_tables):
    def void(row):
        bills.mark(SYSTEM, row, "status", "void")

    for done in range(ROUNDS):
        results = race(acme, make_bill(acme), send, void)
        assert sum(isinstance(each, Refusal) for each in results) == 1
        assert steps_taken() == done + 1


def test_a_careless_edit_of_a_line_is_seen_by_the_step_or_is_refused(acme, bill_tables):
    def raise_price(row):
        with transaction():
            row.lines[0].price = Decimal(99)

    for _round in range(ROUNDS):
        bill = make_bill(acme)
        seen_by_rule, edit = race(acme, bill, send, raise_price)
        assert isinstance(edit, states.Locked) == (seen_by_rule == 10)
        assert count(TrialBillLine, bill_id=bill.id, price=seen_by_rule) == 1


def test_a_rule_does_not_see_a_line_that_was_removed_after_the_row_was_read(acme, bill):
    has_removed = Event()

    def remove_lines(row):
        bills.change(SYSTEM, row, {"lines": []})
        has_removed.set()

    def send_late(row):
        has_removed.wait(30)
        with transaction():
            states.move(row, "status", "sent")
            return len(row.lines), row.total

    assert race(acme, bill, send_late, remove_lines) == [(0, 0), None]


def test_a_rule_sees_the_present_values_of_a_line_that_was_loaded_before(acme, bill):
    with organization_scope(acme.id), transaction():
        row = db.session.get(TrialBill, bill.id)
        (line,) = row.lines
        db.session.execute(TrialBillLine.__table__.update().values(price=99))
        states.move(row, "status", "sent")
        assert line.price == 99


def test_a_parent_is_deleted_or_its_child_is_locked_but_never_both(acme, bill_tables):
    def delete_folder(row):
        deleting.delete(SYSTEM, DELETED, row.folder)

    for _round in range(ROUNDS):
        bill = make_bill(acme)
        step, deletion = race(acme, bill, send, delete_folder)
        if isinstance(step, NotFound):
            assert deletion is None
        else:
            assert isinstance(deletion, states.Locked)
            assert stored(bill).status == "sent"
