"""Defaults, bounds, lengths and help texts hold alike in a form, in the API and in a service."""

from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.i18n import using_language
from app.models import db, fields
from app.models.fields import limits
from tests.fields.rules import garage
from tests.fields.rules.conftest import CARS, CARS_API, add_car, make, make_car
from tests.fields.rules.garage import CarIn, TrialCar, TrialLease
from tests.support.cast import sample
from tests.support.databases import count, rows

# For each field: a value as it is sent, as a service gets it, and what is said about it.
TOO_MUCH = {
    "name": ("x" * 21, "x" * 21, "Use at most 20 characters; this has 21."),
    "bay": (9, 9, "Enter a number from 10 to 99."),
    "litres": ("8.01", Decimal("8.01"), "Enter a number from 0.5 to 8."),
    "price": ("99", Decimal(99), "Enter 100 or more."),
    "notes": ("x" * 51, "x" * 51, "Use at most 50 characters; this has 51."),
}
SENT = {name: sent for name, (sent, _value, _message) in TOO_MUCH.items()}
MESSAGES = {name: message for name, (_sent, _value, message) in TOO_MUCH.items()}


def test_a_new_form_has_the_defaults_and_the_help_texts(ann):
    page = ann.get(f"{CARS}/new")
    assert page.value("litres") == "2"
    assert page.value("fuel") == "diesel"
    assert "As on its key." in page
    assert "Last time. In UTC." in page


@pytest.mark.parametrize("zone", ["Pacific/Kiritimati", "Pacific/Pago_Pago"])  # 25 hours apart
def test_today_is_the_readers_day(ann, zone):
    ann.http.set_cookie("time_zone", zone)
    today = datetime.now(ZoneInfo(zone)).date()
    assert ann.get(f"{CARS}/new").value("bought") == today.isoformat()
    assert add_car(ann, name="Late", bought=str(today + timedelta(days=1))).error("bought")
    add_car(ann, name="Beetle")
    assert rows(TrialCar)[0].bought == today


def test_a_form_shows_every_broken_limit_at_once(ann):
    page = add_car(ann, **{name: str(sent) for name, sent in SENT.items()})
    assert {name: page.error(name) for name in SENT} == MESSAGES
    assert page.value("litres") == "8.01"


def test_the_api_names_every_broken_limit_at_once(robot):
    assert robot.post(CARS_API, SENT).errors == MESSAGES


@pytest.mark.parametrize("name", TOO_MUCH)
def test_a_service_is_refused_in_the_same_words(in_acme, name):
    _sent, value, message = TOO_MUCH[name]
    with pytest.raises(Refusal) as of_new_row:
        make(**{"name": "Beetle", name: value})
    car = make(name="Beetle")
    with pytest.raises(Refusal) as of_edit, transaction():
        setattr(car, name, value)
    for refused in (of_new_row, of_edit):
        assert refused.value.field == name
        assert refused.value.message == message


@pytest.mark.parametrize(
    ("values", "field"),
    [
        ({"name": " "}, "name"),
        ({"name": None}, "name"),
        ({"name": "a\x00"}, "name"),
        ({"name": "Beetle", "fuel": "coal"}, "fuel"),
        ({"name": "Beetle", "margin": 2**31}, "margin"),
    ],
)
def test_a_service_is_refused_what_the_column_cannot_hold(in_acme, values, field):
    with pytest.raises(Refusal) as refused:
        make(**values)
    assert refused.value.field == field


def test_the_bounds_themselves_are_allowed(in_acme):
    make(name="x" * 20, bay=10, litres=Decimal(8), seen_at=garage.OPENING, bought=fields.today())
    assert count(TrialCar) == 1


def test_a_refusal_of_a_line_has_its_place(in_acme):
    with pytest.raises(Refusal) as refused:
        make(name="Beetle", parts=[{"code": "A"}, {"code": "B", "count": 0}])
    assert refused.value.field == "parts.1.count"


def test_a_bound_is_named_as_the_reader_writes_it(app):
    with pytest.raises(ValueError, match=r"0\.5") as of_number:
        limits.check(fields.get(TrialCar, "litres"), Decimal(0))
    with pytest.raises(ValueError, match="1 Jan 2020, 12:00 UTC or later") as of_time:
        limits.check(fields.get(TrialCar, "seen_at"), datetime(2019, 1, 1, tzinfo=UTC))
    with using_language("de"):
        assert "0,5" in of_number.value.args[0].__html__()
        assert "1. Jan. 2020" in of_time.value.args[0].__html__()


def test_the_api_fills_in_defaults_only_for_a_new_row(robot):
    car = robot.post(CARS_API, {"name": "Beetle", "fuel": "petrol"}).json
    assert car["bought"] == str(datetime.now(UTC).date())
    assert Decimal(car["litres"]) == 2
    edited = robot.patch(f"{CARS_API}/{car['id']}", {"litres": None}).json
    assert edited["litres"] is None
    assert edited["fuel"] == "petrol"
    assert robot.post(CARS_API, {"name": "Cart", "litres": None}).json["litres"] is None
    assert "fuel" in robot.patch(f"{CARS_API}/{car['id']}", {"fuel": None}).errors


def test_a_value_from_before_a_bound_blocks_no_other_edit(ann, robot, acme):
    car = make_car(acme, litres=20, bought=date(2999, 1, 1))
    ann.get(f"{CARS}/{car.id}/edit").submit("Save", name="Golf")
    assert rows(TrialCar)[0].name == "Golf"
    url = f"{CARS_API}/{car.id}"
    assert robot.patch(url, {"name": "Polo", "litres": "20"}).status == 200
    assert robot.patch(url, {"litres": "19"}).errors == {"litres": MESSAGES["litres"]}
    assert ann.get(f"{CARS}/{car.id}/edit").submit("Save", litres="19").error("litres")


def test_the_schema_says_what_is_allowed():
    described = CarIn.model_json_schema()
    properties = described["properties"]
    assert described["required"] == ["name"]
    assert properties["name"]["maxLength"] == 20
    assert properties["name"]["description"] == "As on its key. Unique within the organization."
    assert properties["bay"]["minimum"] == 10
    assert properties["litres"]["default"] == "2"
    assert properties["litres"]["description"] == "At least 0.5. At most 8."
    assert properties["bought"]["description"] == "Not after today. A new row's default is today."


def test_a_column_that_no_list_names_is_neither_taken_nor_given(ann, robot):
    valid = {"name": "A", "price": "100", "bought": "2020-01-01", "fuel": "petrol"}
    ann.post(f"{CARS}/new", valid | {"margin": "5"})
    assert rows(TrialCar)[0].margin is None
    assert "margin" in robot.post(CARS_API, {"name": "B", "margin": 5}).errors
    assert "margin" not in robot.post(CARS_API, {"name": "B"}).json


def test_samples_keep_to_every_declaration(acme, in_acme):
    for _ in range(3):
        sample(garage.TrialRepair, acme)
        sample(TrialLease, acme)
    for car in db.session.query(TrialCar):
        assert len(car.name) <= 20
        assert car.price >= 100
        assert car.bought <= fields.today()
        assert car.author is not None
