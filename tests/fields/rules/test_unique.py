"""A unique field is refused beside that field, whoever has the value and however they race."""

from datetime import date, timedelta
from functools import partial

import pytest

from app.domain import deleting
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.models import db
from app.models.erasures import PendingErasure
from app.tenancy import organization_scope
from tests.fields.rules import garage
from tests.fields.rules.conftest import CARS, CARS_API, add_car, make, make_car
from tests.fields.rules.garage import TrialCar, TrialLease, TrialRepair
from tests.fields.trial import DELETED
from tests.support.cast import SYSTEM, account, signed_in
from tests.support.databases import at_once, count, rows

TAKEN = "This is already in use. Choose another."
DAY = date(2030, 1, 1)


def test_a_form_shows_a_taken_value_together_with_other_errors(ann, acme):
    make_car(acme, "Beetle")
    page = add_car(ann, name="Beetle", bay="1")
    assert page.error("name") == TAKEN
    assert page.error("bay")


def test_case_makes_no_difference_but_an_accent_does(robot, acme):
    car = make_car(acme, "Škoda")
    assert robot.post(CARS_API, {"name": "šKODA"}).errors == {"name": TAKEN}
    assert robot.post(CARS_API, {"name": "Skoda"}).status == 201
    assert robot.patch(f"{CARS_API}/{car.id}", {"name": "skoda"}).errors == {"name": TAKEN}


def test_a_row_can_change_the_case_of_its_own_value(ann, acme):
    car = make_car(acme, "beetle")
    ann.get(f"{CARS}/{car.id}/edit").submit("Save", name="Beetle")
    assert rows(TrialCar)[0].name == "Beetle"


def test_empty_values_and_another_organizations_never_clash(ann, acme, globex):
    make_car(globex, "Beetle", bay=10)
    add_car(ann, name="Beetle", bay="10")
    add_car(ann, name="Golf")
    add_car(ann, name="Polo")
    assert count(TrialCar, organization_id=acme.id) == 3


def test_a_form_that_is_sent_twice_is_not_refused_its_own_value(ann):
    form = ann.get(f"{CARS}/new")
    form.submit("Save", name="Beetle")
    assert "saved already" in form.submit("Save", name="Beetle")


def test_of_requests_that_race_one_gets_the_value(garage_app, acme):
    clients = [signed_in(garage_app, account(role)) for role in ("member", "admin", "owner")]
    for round_number in range(3):
        forms = [client.get(f"{CARS}/new") for client in clients]
        names = [f"{name} {round_number}" for name in ("Golf", "Golf", "GOLF")]
        pairs = zip(forms, names, strict=True)
        pages = at_once(*[partial(form.submit, "Save", name=name) for form, name in pairs])
        assert sum(TAKEN in page for page in pages) == 2
    assert count(TrialCar) == 3


def test_of_edits_that_race_one_gets_the_value(garage_app, acme):
    def move(car_id):
        with organization_scope(acme.id):
            garage.change(db.session.get(TrialCar, car_id), bay=10)

    cars = [make_car(acme, f"Car {number}") for number in range(4)]
    results = at_once(*[partial(move, car.id) for car in cars])
    assert sum(isinstance(result, Refusal) for result in results) == 3


def test_a_constraint_over_several_columns_is_a_field_error_too(in_acme):
    car = make(name="Beetle")
    make(TrialRepair, car=car, day=DAY)
    late = make(TrialRepair, car=car, day=DAY, shift="late")
    with pytest.raises(Refusal, match="combination is already in use: Day, Shift"):
        make(TrialRepair, car_id=car.id, day=DAY)
    with pytest.raises(Refusal) as refused:
        garage.change(late, shift="early")
    assert refused.value.field == "shift"


def test_a_plain_constraint_compares_exactly(in_acme):
    make(garage.TrialKey, code="mW")
    other = make(garage.TrialKey, code="MW")
    with pytest.raises(Refusal, match=TAKEN):
        make(garage.TrialKey, code="mW")
    with pytest.raises(Refusal, match=TAKEN):
        garage.change(other, code="mW")


def test_a_reference_can_be_unique(in_acme):
    car = make(name="Beetle")
    make(TrialLease, car_id=car.id)
    with pytest.raises(Refusal) as refused:
        make(TrialLease, car=car)
    assert refused.value.field == "car_id"


def test_two_lines_of_one_save_cannot_share_a_value(in_acme):
    with pytest.raises(Refusal) as refused:
        make(name="Beetle", parts=[{"code": "A"}, {"code": "B"}, {"code": "A"}])
    assert refused.value.field == "parts.2.code"


def test_lines_can_swap_values_and_take_that_of_one_which_goes(in_acme):
    car = make(name="Beetle", parts=[{"code": "A"}, {"code": "B"}, {"code": "C"}])
    first, second, _third = [part.id for part in car.parts]
    swapped = [{"id": first, "code": "B"}, {"id": second, "code": "A"}]
    garage.change(car, parts=[*swapped, {"code": "C"}])
    assert [part.code for part in car.parts] == ["B", "A", "C"]


def test_a_deleted_row_and_its_children_hold_no_value_while_they_await_erasure(in_acme):
    def add_car_with_repairs():
        car = make(name="Beetle", bay=10)
        with transaction():
            for number in range(deleting.erasing.ROWS_IN_A_PIECE + 5):
                day = DAY + timedelta(days=number)
                db.session.add(TrialRepair(car=car, ticket=number, day=day))
        return car

    deleting.delete(SYSTEM, DELETED, add_car_with_repairs())
    assert count(PendingErasure) == 1
    add_car_with_repairs()
    assert count(TrialRepair) == deleting.erasing.ROWS_IN_A_PIECE + 5
