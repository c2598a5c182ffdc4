"""What a developer writes by hand either works, or stops the app and says what to change."""

import enum
from datetime import date, datetime
from decimal import Decimal
from typing import Literal
from uuid import UUID

import pydantic
import pytest
from sqlalchemy import JSON, Column, Enum, Integer, MetaData, Numeric, String, Uuid
from sqlalchemy.orm import Mapped, mapped_column, relationship
from werkzeug.datastructures import MultiDict
from wtforms import BooleanField, ValidationError
from wtforms.validators import NoneOf

from app.models import TenantModel, fields, tenant_reference
from app.models.base import UTCDateTime
from app.models.fields import contradictions
from app.models.fields.declaration import INFO_KEY
from app.web import api
from app.web.fields import LineField
from app.web.forms import Form
from app.web.model_forms import input_for, with_fields
from tests.fields.rules.garage import CarOut, TrialCar


class Colour(enum.Enum):
    RED = "red"


class TrialTyre(TenantModel):
    metadata = MetaData()
    __tablename__ = "trial_tyres"
    __table_args__ = (tenant_reference("fitted_to", TrialCar.__table__),)

    brand: Mapped[str] = mapped_column(String(500))
    size: Mapped[Literal["small", "large"]]
    depth: Mapped[Decimal] = mapped_column(Numeric(4, 2))
    colour: Mapped[Colour]
    readings: Mapped[list[int]] = mapped_column(JSON)
    data: Mapped[str | None]
    fitted_to: Mapped[UUID | None]
    car: Mapped[TrialCar | None] = relationship(foreign_keys="TrialTyre.fitted_to")


@pytest.mark.parametrize(
    ("declared", "column_type", "advice"),
    [
        (fields.integer("A", minimum=5, maximum=1), Integer, "minimum, 5, is above"),
        (fields.integer("A", default=0, minimum=1), Integer, "default, 0, would be refused"),
        (fields.integer("A"), String, r"Annotate it as Mapped\[int\]"),
        (fields.integer("A", default="1"), Integer, "value of the type int"),
        (fields.string("A", max_length=2, default="abc"), String, "at most 2 characters"),
        (fields.string("A", max_length=0), String, "1 or more"),
        (fields.string("A", default=""), String, "no default"),
        (fields.decimal("A", default=0.125), None, "only 2 decimals"),
        (fields.choice("A", default="c"), Enum("a", "b"), "none of its choices: a, b"),
        (fields.choice("A"), Enum(Colour), "Literal"),
        (fields.datetime("A", minimum=datetime(2020, 1, 1)), UTCDateTime, "time zone"),  # noqa: DTZ001
        (fields.datetime("A", minimum=date(2020, 1, 1)), UTCDateTime, "type datetime"),
    ],
)
def test_a_declaration_that_contradicts_itself_is_refused(declared, column_type, advice):
    column = Column("amount", column_type or declared.column.type)
    with pytest.raises(TypeError, match=f"TrialCar.amount: .*{advice}"):
        contradictions.refuse(TrialCar, column, declared.column.info[INFO_KEY])


def test_an_author_cannot_be_required():
    column = Column("author_id", Uuid, nullable=False)
    with pytest.raises(TypeError, match="UUID \\| None"):
        contradictions.refuse(TrialCar, column, fields.get(TrialCar, "author"))


def test_a_relationship_that_is_written_out_is_a_reference():
    car = fields.get(TrialTyre, "car")
    assert car.kind == "ref"
    assert car.attribute == "fitted_to"


def test_a_plain_column_is_held_to_what_its_type_holds_in_a_patch_too():
    @api.with_fields(TrialTyre, ["brand", "depth"])
    class TyreIn(api.Input):
        pass

    @api.operation()
    def edit(body: api.Changes[TyreIn]) -> None:
        pass

    changes = edit.operation.body
    assert changes(brand="x" * 500, depth="99.99").brand
    with pytest.raises(pydantic.ValidationError, match="at most 500"):
        changes(brand="x" * 501)
    with pytest.raises(pydantic.ValidationError, match=r"to 99\.99"):
        changes(depth="100")


@pytest.mark.parametrize("name", ["colour", "readings", "id", "organization_id", "created_at"])
@pytest.mark.parametrize(("decorate", "base"), [(with_fields, Form), (api.with_fields, api.Input)])
def test_a_name_that_no_input_suits_is_refused(decorate, base, name):
    with pytest.raises(TypeError, match=f"{name}, so take it out of Taking"):
        decorate(TrialTyre, [name])(type("Taking", (base,), {}))


def test_a_form_refuses_names_that_would_go_wrong_quietly():
    with pytest.raises(TypeError, match="call the field fitted_to"):
        with_fields(TrialTyre, ["car"])(type("Taking", (Form,), {"car": LineField("Car")}))
    with pytest.raises(TypeError, match="has a data of its own"):
        with_fields(TrialTyre, ["data"])(type("Taking", (Form,), {}))


def test_a_form_can_add_fields_and_validators_to_the_declared_ones(app):
    @with_fields(TrialCar, ["litres", "notes"])
    class CarForm(Form):
        agreed = BooleanField("Agreed")
        notes = input_for(fields.get(TrialCar, "notes"), validators=[NoneOf(["rusty"], "No.")])

        def validate_litres(self, field):
            if field.data == 3:
                raise ValidationError("Not that one.")

    with app.test_request_context():
        form = CarForm(MultiDict({"litres": "3", "notes": "rusty"}), meta={"csrf": False})
        form.validate()
    assert [field.name for field in form] == ["litres", "notes", "agreed"]
    assert form.errors == {"litres": ["Not that one."], "notes": ["No."]}


def test_a_schema_can_add_fields_and_validators_to_the_declared_ones():
    @api.with_fields(TrialCar, ["name", "litres", "notes"])
    class CarIn(api.Input):
        agreed: bool = False
        litres: Decimal = Decimal(5)

        @pydantic.field_validator("name", check_fields=False)
        @classmethod
        def shout(cls, name):
            return name.upper()

    values = vars(CarIn(name="golf"))
    assert list(values.items()) == [
        ("name", "GOLF"),
        ("litres", 5),
        ("notes", None),
        ("agreed", False),
    ]


def test_an_answer_starts_with_its_id():
    assert list(CarOut.model_fields)[:3] == ["id", "name", "bay"]
