"""A small product for the tests of lists and of a row's page, with pages like generated ones."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal
from uuid import UUID

from flask import abort, redirect, render_template, url_for
from jinja2 import DictLoader
from sqlalchemy import MetaData, select
from sqlalchemy.orm import Mapped, joinedload

from app.domain.operations import add, transaction
from app.domain.paging import matching
from app.models import TenantModel, db, fields
from app.models.base import NAMING_CONVENTION
from app.tenancy import (
    any_member,
    current_actor,
    find_or_404,
    organization_blueprint,
    organization_scope,
    requires,
)
from app.web import api
from app.web.forms import Form, argument
from app.web.lists import Latest, RowList
from app.web.model_forms import with_fields
from app.web.navigation import add_section
from app.web.related import add_related, prefilled
from app.web.security import accepts_uploads
from app.web.slots import add_to_page
from tests.support.cast import ACME

BUYERS = f"{ACME}/studio_buyers"
BILLS = f"{ACME}/studio_bills"
LOANS = f"{ACME}/studio_loans"

tables = MetaData(naming_convention=NAMING_CONVENTION)


class Buyer(TenantModel):
    metadata = tables
    __tablename__ = "studio_buyers"

    name: Mapped[str] = fields.string("Name")
    group_id: Mapped[UUID | None] = fields.ref("Group", "studio_buyers")

    def __str__(self):
        return f"{self.group} / {self.name}" if self.group else self.name


class Bill(TenantModel):
    metadata = tables
    __tablename__ = "studio_bills"

    number: Mapped[int] = fields.sequence("Number")
    status: Mapped[Literal["draft", "sent", "paid"]] = fields.state(
        "Status", steps={"draft": ["sent"], "sent": ["paid"]}
    )
    buyer_id: Mapped[UUID] = fields.ref("Billed to", Buyer, help="Whose name is on it.")
    due: Mapped[date | None] = fields.date("Due")
    seen_at: Mapped[datetime | None] = fields.datetime("Seen")
    copies: Mapped[int] = fields.integer("Copies", default=1)
    fee: Mapped[Decimal | None] = fields.money("Fee")
    scan_id: Mapped[UUID | None] = fields.file("Scan")
    notes: Mapped[str | None] = fields.text("Notes")
    author_id: Mapped[UUID | None] = fields.author("Author")
    items: Mapped[list["BillItem"]] = fields.lines("Items", "studio_bill_items")
    net: Mapped[Decimal] = fields.total("Net", "studio_bill_items.price")
    gross: Mapped[Decimal] = fields.computed("Gross", lambda: Bill.net * 2, kind="money")

    def __str__(self):
        return f"Bill {self.number}"


class BillItem(TenantModel):
    metadata = tables
    __tablename__ = "studio_bill_items"

    bill_id: Mapped[UUID] = fields.line_of(Bill)
    name: Mapped[str] = fields.string("Item")
    price: Mapped[Decimal] = fields.money("Price")


class Loan(TenantModel):
    """It refers to buyers in three ways, and only admins may open its list."""

    metadata = tables
    __tablename__ = "studio_loans"

    lender_id: Mapped[UUID] = fields.ref("Lender", Buyer)
    borrower_id: Mapped[UUID] = fields.ref("Borrower", Buyer)
    backers: Mapped[list[Buyer]] = fields.refs("Backers", Buyer, ids="backer_ids")

    def __str__(self):
        return f"From {self.lender}"


class Visit(TenantModel):
    """A child of a buyer, which may refer to a bill."""

    metadata = tables
    __tablename__ = "studio_visits"

    buyer_id: Mapped[UUID] = fields.parent("Buyer", Buyer)
    name: Mapped[str] = fields.string("Purpose")
    report: Mapped[str | None] = fields.text("Report")
    hours: Mapped[Decimal] = fields.decimal("Hours", default=1)
    bill_id: Mapped[UUID | None] = fields.ref("Bill", Bill)


class Remark(TenantModel):
    metadata = tables
    __tablename__ = "studio_remarks"

    bill_id: Mapped[UUID] = fields.parent("Bill", Bill)
    body: Mapped[str] = fields.text("Remark")

    def __str__(self):
        return self.body[:60]


TEMPLATES = {
    "studio/index.html": """{% extends "layouts/workspace.html" %}
        {% from "components/rows.html" import row_table %}
        {% from "components/tables.html" import export_button, filters %}
        {% set title = "List" %}
        {% block actions %}{{ export_button(rows, url_for(".export")) }}{% endblock %}
        {% block content %}
        {{ filters(rows, "Search all") }}
        {% call(row, name) row_table(rows) %}
          {% if name == "due" and row.notes %}<em>{{ row.notes }}</em>{% endif %}
        {% endcall %}
        {% endblock %}""",
    "studio/show.html": """{% extends "layouts/workspace.html" %}
        {% from "components/rows.html" import facts, title_state %}
        {% set title = row|string %}
        {% block beside_title %}{{ title_state(row, names) }}{% endblock %}
        {% block content %}
        {% call(name) facts(row, names) %}
          {% if name == "copies" %}{{ row|value("copies") }} on paper{% endif %}
        {% endcall %}
        {% endblock %}""",
    "studio/form.html": """{% extends "layouts/workspace.html" %}
        {% from "components/forms.html" import all_fields, buttons, field, post_form %}
        {% set title = "New" %}
        {% block content %}
        {% call post_form(form, class="card card-body measure") %}
          {% call(input) all_fields(form) %}
            {% if input.name == "notes" %}{{ field(input, label="Anything else") }}{% endif %}
          {% endcall %}
          {{ buttons("Create") }}
        {% endcall %}
        {% endblock %}""",
    "studio/section.html": """{% from "components/rows.html" import latest_rows %}
        <section id="children" class="card rows-card">
          {{ latest_rows(latest, "Children", "No children yet.") }}
        </section>""",
}


def pages_for(model, columns, facts, form_names, access=any_member):
    bp = organization_blueprint(model.__tablename__, __name__, f"/{model.__tablename__}")
    bp.jinja_loader = DictLoader(TEMPLATES)
    add_related(bp, model, columns)

    @with_fields(model, form_names)
    class RowForm(Form):
        pass

    def rows():
        query = select(model).where(matching(argument("q"), getattr(model, columns[0])))
        return RowList(query, *columns, also=facts)

    @bp.get("")
    @access
    def index():
        return render_template("studio/index.html", rows=rows())

    @bp.get("/export.csv")
    @access
    def export():
        return rows().csv("rows.csv")

    @bp.get("/<uuid:row_id>")
    @access
    def show(row_id):
        row = find_or_404(model, row_id)
        if str(row) == "Private":
            abort(403)
        return render_template("studio/show.html", row=row, names=facts)

    @bp.route("/new", methods=["GET", "POST"])
    @requires("members:invite")
    @accepts_uploads(50)
    def new():
        form = RowForm(data=prefilled(model))
        if form.submitted():
            with transaction():
                row = add(current_actor(), model, form.cleaned())
            return redirect(url_for(".show", row_id=row.id))
        return render_template("studio/form.html", form=form)

    return bp


BILL_COLUMNS = ["number", "status", "buyer", "due", "copies", "net", "gross"]
BILL_FACTS = ["status", "buyer", "seen_at", "copies", "fee", "scan", "notes", "author"]
BILL_FACTS += ["items", "net", "gross", "created_at"]

buyers = pages_for(Buyer, ["name", "group"], ["group"], ["name", "group"])
bills = pages_for(Bill, BILL_COLUMNS, BILL_FACTS, ["buyer", "due", "copies", "scan", "notes"])
loans = pages_for(
    Loan,
    ["id", "lender", "borrower"],
    ["lender", "borrower"],
    ["lender", "borrower", "backers"],
    access=requires("audit:view"),
)
add_section(bills, "Bills", "receipt", position=95)

visits = organization_blueprint("studio_visits", __name__)
add_related(visits, Visit, ["name", "hours", "bill"])


@visits.get("/studio_buyers/<uuid:buyer_id>/visits")
@any_member
def index(buyer_id):
    return ""


@add_to_page(visits, "studio_buyers.show", "studio/section.html")
def visits_of_buyer(row_id):
    query = select(Visit).filter_by(buyer_id=row_id).options(joinedload(Visit.bill))
    return {"latest": Latest(query, "name", "hours", "bill", also=["report"])}


@add_to_page(visits, "studio_bills.show", "studio/section.html")
def remarks_on_bill(row_id):
    return {"latest": Latest(select(Remark).filter_by(bill_id=row_id), "body")}


endpoints = api.api_blueprint("studio_bills", __name__, "/studio_bills")


@api.with_fields(Bill, ["number", "status", "buyer", "scan", "author", "net", "gross"])
class BillOut(api.Output):
    pass


@api.with_fields(Bill, [*BILL_COLUMNS, *BILL_FACTS])
class BillQuery(api.Search, api.Filters):
    pass


@endpoints.get("")
@any_member
@api.operation()
def list_bills(query: BillQuery) -> api.Listing[BillOut]:
    return api.Listing[BillOut].page(select(Bill), query)


def save(organization, *new_rows):
    """Store the rows one after the other, and return their ids."""
    with organization_scope(organization.id), transaction():
        for row in new_rows:
            db.session.add(row)
            db.session.flush()
        return [row.id for row in new_rows]


def bill(buyer_id, price=None, **values):
    """Make a bill, with one item if it has a price."""
    items = [BillItem(name="Work", price=Decimal(price), position=0)] if price else []
    return Bill(buyer_id=buyer_id, items=items, **values)


def deep_buyer():
    """Make a buyer whose title names more groups above it than a relationship loads by itself."""
    buyer = None
    for name in ("Top", "Upper", "Middle", "Lower", "Low"):
        buyer = Buyer(name=name, group=buyer)
    return buyer
