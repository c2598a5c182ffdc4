"""Customers, their bills and the bills' items: a product that only the tests of money have."""

from datetime import date, timedelta
from decimal import Decimal
from typing import Literal
from uuid import UUID

from flask import flash, redirect, url_for
from sqlalchemy import Index, MetaData, case, func, select
from sqlalchemy.orm import Mapped

from app.domain.operations import assign, transaction
from app.models import TenantModel, db, fields
from app.models.base import NAMING_CONVENTION
from app.tenancy import any_member, find_or_404, organization_blueprint
from app.web import api
from app.web.forms import Form
from app.web.lines import LineForm, LinesField
from app.web.lists import RowList
from app.web.model_forms import with_fields
from tests.fields.trial import PLAIN_FORM, render_page

tables = MetaData(naming_convention=NAMING_CONVENTION)
bp = organization_blueprint("trial_books", __name__, "/books")
api_bp = api.api_blueprint("trial_books", __name__, "/books")

calendar = {"today": date(2030, 1, 1)}


class Region(TenantModel):
    """Its total is three totals deep."""

    metadata = tables
    __tablename__ = "trial_regions"

    left = fields.total("Left", "trial_payers.left", where=lambda payer: payer.billed / 2 > 0)
    half = fields.computed("Half", lambda: sum([0] * 30, Region.left / 2), kind="money")


class Payer(TenantModel):
    metadata = tables
    __tablename__ = "trial_payers"

    region_id: Mapped[UUID | None] = fields.parent("Region", Region)
    name: Mapped[str] = fields.string("Name")
    standing: Mapped[Literal["open", "closed"]] = fields.state(
        "Standing", steps={"open": ["closed"]}, locked=["closed"]
    )
    credit: Mapped[Decimal | None] = fields.money("Credit")
    billed: Mapped[Decimal | None] = fields.total(
        "Billed", "trial_bills.total", where=lambda bill: bill.status != "void"
    )
    left: Mapped[Decimal | None] = fields.computed(
        "Left", lambda: Payer.credit - Payer.billed, kind="money"
    )
    is_over: Mapped[bool | None] = fields.computed(
        "Over", lambda: Payer.billed > Payer.credit, kind="bool"
    )


class Bill(TenantModel):
    metadata = tables
    __tablename__ = "trial_bills"
    __table_args__ = (Index(None, "organization_id", "created_at", "id"),)

    name: Mapped[str] = fields.string("Name", default="Bill")
    payer_id: Mapped[UUID | None] = fields.parent("Payer", Payer)
    status: Mapped[Literal["open", "void"]] = fields.choice("Status", default="open")
    rate: Mapped[Decimal] = fields.decimal("Rate", default=0, total=False)
    items: Mapped[list["BillItem"]] = fields.lines("Items", "trial_bill_items")
    pieces: Mapped[Decimal] = fields.total("Pieces", "trial_bill_items.quantity")
    net: Mapped[Decimal] = fields.total("Net", "trial_bill_items.amount")
    tax: Mapped[Decimal] = fields.computed("Tax", lambda: Bill.net * Bill.rate / 100, kind="money")
    total: Mapped[Decimal] = fields.computed("Total", lambda: Bill.net + Bill.tax, kind="money")


class BillItem(TenantModel):
    metadata = tables
    __tablename__ = "trial_bill_items"

    bill_id: Mapped[UUID] = fields.line_of(Bill)
    quantity: Mapped[Decimal] = fields.decimal("Quantity", default=1)
    price: Mapped[Decimal] = fields.money("Price", total=False)
    amount: Mapped[Decimal] = fields.computed(
        "Amount", lambda: BillItem.quantity * BillItem.price, kind="money"
    )


class Outlay(TenantModel):
    """A row with formulas of every kind, which can also be a part of another."""

    metadata = tables
    __tablename__ = "trial_outlays"

    whole_id: Mapped[UUID | None] = fields.parent("Whole", "trial_outlays")
    name: Mapped[str | None] = fields.string("Name")
    cost: Mapped[Decimal | None] = fields.money("Cost")
    count: Mapped[int | None] = fields.integer("Count")
    parts: Mapped[int | None] = fields.integer("Parts")
    start: Mapped[date | None] = fields.date("Start")
    end: Mapped[date | None] = fields.date("End")

    cost_of_parts = fields.total("Cost of parts", "trial_outlays.cost")
    count_of_parts = fields.total("Count of parts", "trial_outlays.count")
    share = fields.computed(
        "Share", lambda: Outlay.count / Outlay.parts * Outlay.cost, kind="money"
    )
    duty = fields.computed("Duty", lambda: -func.coalesce(Outlay.cost * 0.0825, 1), kind="money")
    fee = fields.computed(
        "Fee", lambda: case((Outlay.count / 2 > 1, Outlay.cost / 2), else_=5), kind="money"
    )
    ratio = fields.computed("Ratio", lambda: Outlay.count / Outlay.parts, kind="decimal")
    cube = fields.computed("Cube", lambda: Outlay.count * Outlay.count * Outlay.count, kind="int")
    each = fields.computed("Each", lambda: Outlay.count // Outlay.parts, kind="int")
    over = fields.computed("Over", lambda: Outlay.count % Outlay.parts, kind="int")
    due = fields.computed("Due", lambda: Outlay.start + Outlay.count + timedelta(1), kind="date")
    days = fields.computed("Days", lambda: Outlay.end - Outlay.start, kind="int")
    is_late = fields.computed("Late", lambda: Outlay.end > Outlay.start + 7, kind="bool")
    has_ended = fields.computed("Ended", lambda: Outlay.end < calendar["today"], kind="bool")
    heading = fields.computed("Heading", lambda: Outlay.name + " (100%)", kind="string")


MODELS = {"payers": Payer, "bills": Bill}
COLUMNS = {"payers": ["name", "credit", "billed", "left"], "bills": ["name", "status", "total"]}


@with_fields(Payer, ["name", "credit"])
class PayerForm(Form):
    pass


@with_fields(BillItem, ["quantity", "price"])
class ItemForm(LineForm):
    pass


@with_fields(Bill, ["name", "items"])
class BillForm(Form):
    items = LinesField("Items", ItemForm)


FORMS = {"payers": PayerForm, "bills": BillForm}


def save(row, values):
    with transaction():
        if row not in db.session:
            row.name = values["name"]
            db.session.add(row)
            db.session.flush()
        assign(row, values)
    return row


@bp.get("/<any(payers, bills):kind>")
@any_member
def index(kind):
    return render_page("{{ row_table(rows) }}", rows=RowList(select(MODELS[kind]), *COLUMNS[kind]))


@bp.get("/<any(payers, bills):kind>.csv")
@any_member
def export(kind):
    return RowList(select(MODELS[kind]), *COLUMNS[kind]).csv("rows.csv")


@bp.route("/<any(payers, bills):kind>/new", methods=["GET", "POST"])
@bp.route("/<any(payers, bills):kind>/<uuid:row_id>", methods=["GET", "POST"])
@any_member
def edit(kind, row_id=None):
    row = find_or_404(MODELS[kind], row_id) if row_id else None
    form = FORMS[kind](obj=row)
    if form.submitted():
        with form.showing_refusals():
            saved = save(row or MODELS[kind](), form.cleaned())
            flash("Saved.", "success")
            return redirect(url_for(".edit", kind=kind, row_id=saved.id))
    return render_page(PLAIN_FORM, form=form)


@api.with_fields(Payer, ["name", "credit"])
class PayerIn(api.Input):
    pass


@api.with_fields(Payer, ["credit", "billed", "left", "is_over"])
class PayerOut(api.Output):
    id: UUID


@api.with_fields(BillItem, ["quantity", "price"])
class ItemIn(api.LineInput):
    pass


@api.with_fields(BillItem, ["price", "amount"])
class ItemOut(api.Output):
    id: UUID


@api.with_fields(Bill, ["name", "items"])
class BillIn(api.Input):
    items: api.Lines[ItemIn] = api.NO_LINES


@api.with_fields(Bill, ["items", "total"])
class BillOut(api.Output):
    id: UUID
    items: list[ItemOut]


@api_bp.get("/payers")
@any_member
@api.operation()
def list_payers(query: api.Paging) -> api.Listing[PayerOut]:
    return api.Listing[PayerOut].page(select(Payer), query)


@api_bp.post("/payers")
@any_member
@api.operation(201)
def create_payer(body: PayerIn) -> PayerOut:
    return PayerOut.of(save(Payer(), vars(body)))


@api_bp.get("/bills")
@any_member
@api.operation()
def list_bills(query: api.Paging) -> api.Listing[BillOut]:
    return api.Listing[BillOut].page(select(Bill), query)


@api_bp.post("/bills")
@any_member
@api.operation(201)
def create_bill(body: BillIn) -> BillOut:
    return BillOut.of(save(Bill(), vars(body)))
