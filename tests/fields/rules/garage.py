"""A garage with every option that a declaration has: a product that only these tests have."""

from __future__ import annotations

from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Literal
from uuid import UUID

from flask import redirect, url_for
from sqlalchemy import MetaData, UniqueConstraint, select
from sqlalchemy.orm import Mapped

from app.domain.operations import add, assign, transaction
from app.domain.paging import matching
from app.models import TenantModel, db, fields
from app.models.base import NAMING_CONVENTION
from app.tenancy import any_member, current_actor, find_or_404, organization_blueprint
from app.web import api
from app.web.forms import Form, argument
from app.web.lists import RowList
from app.web.model_forms import with_fields
from tests.fields.trial import PLAIN_FORM, render_page

tables = MetaData(naming_convention=NAMING_CONVENTION)
bp = organization_blueprint("trial_cars", __name__, "/trial-cars")
api_bp = api.api_blueprint("trial_cars", __name__, "/trial-cars")

OPENING = datetime(2020, 1, 1, 12, tzinfo=UTC)


class Authored:
    author_id: Mapped[UUID | None] = fields.author("Author")


class TrialCar(Authored, TenantModel):
    metadata = tables
    __tablename__ = "trial_cars"

    name: Mapped[str] = fields.string("Name", max_length=20, unique=True, help="As on its key.")
    bay: Mapped[int | None] = fields.integer("Bay", minimum=10, maximum=99, unique=True)
    litres: Mapped[Decimal | None] = fields.decimal("Litres", minimum=0.5, maximum=8, default=2)
    price: Mapped[Decimal] = fields.money("Price", minimum=100, default=100)
    bought: Mapped[date] = fields.date("Bought", default=fields.today, maximum=fields.today)
    seen_at: Mapped[datetime | None] = fields.datetime("Seen", minimum=OPENING, help="Last time.")
    fuel: Mapped[Literal["petrol", "diesel"]] = fields.choice("Fuel", default="diesel")
    notes: Mapped[str | None] = fields.text("Notes", max_length=50)
    margin: Mapped[int | None] = fields.integer("Margin")  # no list names it
    parts: Mapped[list[TrialPart]] = fields.lines("Parts", "trial_car_parts")


class TrialPart(TenantModel):
    metadata = tables
    __tablename__ = "trial_car_parts"
    __table_args__ = (UniqueConstraint("organization_id", "car_id", "code"),)

    car_id: Mapped[UUID] = fields.line_of(TrialCar)
    code: Mapped[str] = fields.string("Code")
    count: Mapped[int] = fields.integer("Count", minimum=1, default=1)


class TrialRepair(Authored, TenantModel):
    metadata = tables
    __tablename__ = "trial_repairs"
    __table_args__ = (UniqueConstraint("organization_id", "day", "shift"),)

    car_id: Mapped[UUID] = fields.parent("Car", TrialCar)
    ticket: Mapped[int | None] = fields.integer("Ticket", unique=True)
    day: Mapped[date] = fields.date("Day", default=fields.today)
    shift: Mapped[Literal["early", "late"]] = fields.choice("Shift", default="early")


class TrialLease(TenantModel):
    metadata = tables
    __tablename__ = "trial_leases"

    car_id: Mapped[UUID] = fields.ref("Car", TrialCar, unique=True)
    car: Mapped[TrialCar]


class TrialKey(TenantModel):
    """It declares no field."""

    metadata = tables
    __tablename__ = "trial_car_keys"
    __table_args__ = (UniqueConstraint("organization_id", "code"),)

    code: Mapped[str]


WRITABLE = ["name", "bay", "litres", "price", "bought", "seen_at", "fuel", "notes"]


def create(actor, model, **values):
    with transaction():
        return add(actor, model, values)


def change(row, **values):
    with transaction():
        assign(row, values)


@with_fields(TrialCar, WRITABLE)
class CarForm(Form):
    pass


@bp.get("")
@any_member
def index():
    query = select(TrialCar).where(matching(argument("q"), TrialCar.name, TrialCar.author))
    return render_page("{{ row_table(rows) }}", rows=RowList(query, "name", "author"))


@bp.route("/new", methods=["GET", "POST"])
@any_member
def new():
    form = CarForm()
    if form.submitted():
        with form.showing_refusals():
            create(current_actor(), TrialCar, **form.cleaned())
            return redirect(url_for(".index"))
    return render_page(PLAIN_FORM, form=form)


@bp.route("/<uuid:car_id>/edit", methods=["GET", "POST"])
@any_member
def edit(car_id):
    car = find_or_404(TrialCar, car_id)
    form = CarForm(obj=car)
    if form.submitted():
        with form.showing_refusals():
            change(car, **form.cleaned())
            return redirect(url_for(".index"))
    return render_page(PLAIN_FORM, form=form)


@bp.post("/by-hand")
@any_member
def by_hand():
    with transaction():
        db.session.add(TrialCar(name="By hand"))
    return redirect(url_for(".index"))


@api.with_fields(TrialCar, WRITABLE)
class CarIn(api.Input):
    pass


@api.with_fields(TrialCar, [*WRITABLE, "author"])
class CarOut(api.Output):
    id: UUID


@api_bp.post("")
@any_member
@api.operation(201)
def api_create(body: CarIn) -> CarOut:
    return CarOut.of(create(current_actor(), TrialCar, **vars(body)))


@api_bp.patch("/<uuid:car_id>")
@any_member
@api.operation()
def api_edit(car_id: UUID, body: api.Changes[CarIn]) -> CarOut:
    car = find_or_404(TrialCar, car_id)
    change(car, **body)
    return CarOut.of(car)
