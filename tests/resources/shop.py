"""A small product with resources like generated ones, for the tests of what all resources get."""

from datetime import date, datetime
from decimal import Decimal
from types import SimpleNamespace
from typing import Literal
from uuid import UUID

from flask import flash, redirect, render_template, url_for
from jinja2 import DictLoader
from sqlalchemy import MetaData, select
from sqlalchemy.orm import Mapped

from app.domain import audit, deleting, states
from app.domain.errors import Refusal
from app.domain.operations import add, assign, transaction
from app.domain.paging import matching
from app.domain.text import snake_case
from app.models import Membership, TenantModel, fields
from app.models.base import NAMING_CONVENTION
from app.tenancy import any_member, current_actor, find_or_404, organization_blueprint, requires
from app.web.forms import Form
from app.web.model_forms import with_fields
from app.web.navigation import add_section
from app.web.resources import ResourceList, add_resource
from tests.support.cast import ACME

CUSTOMERS = f"{ACME}/shop_customers"
LABELS = f"{ACME}/shop_labels"
ORDERS = f"{ACME}/shop_orders"

tables = MetaData(naming_convention=NAMING_CONVENTION)
ACTIONS = {}  # the fixture `shop` declares these while a test runs


class ShopLabel(TenantModel):
    metadata = tables
    __tablename__ = "shop_labels"

    name: Mapped[str] = fields.string("Name", unique=True)

    def __str__(self):
        return self.name


class ShopCustomer(TenantModel):
    metadata = tables
    __tablename__ = "shop_customers"

    name: Mapped[str] = fields.string("Name", unique=True)
    email: Mapped[str | None] = fields.email("Email", unique=True)
    postcode: Mapped[str | None] = fields.string("Postcode")
    website: Mapped[str | None] = fields.url("Website")
    tier: Mapped[Literal["basic", "key_account"]] = fields.choice("Tier", default="basic")
    is_active: Mapped[bool] = fields.boolean("Active", default=True)
    staff: Mapped[int | None] = fields.integer("Staff", minimum=0)
    since: Mapped[date | None] = fields.date("Since")
    credit: Mapped[Decimal | None] = fields.money("Credit")
    notes: Mapped[str | None] = fields.text("Notes")
    group_id: Mapped[UUID | None] = fields.ref("Group", "shop_customers")
    manager_id: Mapped[UUID | None] = fields.ref("Manager", Membership)
    labels: Mapped[list[ShopLabel]] = fields.refs("Labels", ShopLabel, ids="label_ids")
    logo_id: Mapped[UUID | None] = fields.file("Logo")
    secret: Mapped[str | None] = fields.string("Secret")  # in neither its form nor its list
    ordered: Mapped[Decimal | None] = fields.total("Ordered", "shop_orders.total")

    def __str__(self):
        return self.name


class ShopOrder(TenantModel):
    metadata = tables
    __tablename__ = "shop_orders"

    number: Mapped[int] = fields.sequence("Number")
    status: Mapped[Literal["draft", "sent", "paid", "void"]] = fields.state(
        "Status", steps={"draft": ["sent"], "sent": ["paid", "void"]}, locked=["paid"]
    )
    customer_id: Mapped[UUID] = fields.ref("Customer", ShopCustomer)
    subject: Mapped[str | None] = fields.string("Subject")
    due: Mapped[date | None] = fields.date("Due")
    shipped_at: Mapped[datetime | None] = fields.datetime("Shipped")
    postage: Mapped[Decimal] = fields.money("Postage", default=0, minimum=0)
    author_id: Mapped[UUID | None] = fields.author("Author")
    lines: Mapped[list["ShopOrderLine"]] = fields.lines("Lines", "shop_order_lines")
    total: Mapped[Decimal] = fields.total("Total", "shop_order_lines.price")

    def __str__(self):
        return f"Shop order {self.number}"


class ShopOrderLine(TenantModel):
    metadata = tables
    __tablename__ = "shop_order_lines"

    order_id: Mapped[UUID] = fields.line_of(ShopOrder)
    name: Mapped[str] = fields.string("Item")
    price: Mapped[Decimal] = fields.money("Price")


class ShopVisit(TenantModel):
    """A child, whose list is below its customer's page."""

    metadata = tables
    __tablename__ = "shop_visits"

    customer_id: Mapped[UUID] = fields.parent("Customer", ShopCustomer)
    purpose: Mapped[str] = fields.string("Purpose")
    hours: Mapped[Decimal] = fields.decimal("Hours", default=1, minimum=0, maximum=24)
    order_id: Mapped[UUID | None] = fields.ref("Order", ShopOrder)

    def __str__(self):
        return self.purpose


def services_for(model, searched, steps=()):
    """Return what a generated services.py has. Its own rule refuses anything named Forbidden."""

    def action(verb):
        name = f"{snake_case(model.__name__)}.{verb}"
        return ACTIONS.setdefault(name, audit.Action(name, verb + " {target}", for_everyone=True))

    created = action("created")
    edited = action("edited")
    deleted = action("deleted")
    action("restored")
    action("erased")

    def search(text):
        return select(model).where(matching(text, *(getattr(model, name) for name in searched)))

    def refuse_forbidden(values):
        for name, value in values.items():
            if value == "Forbidden":
                raise Refusal("The shop does not allow that.", name)

    def create(actor, values):
        actor.require("shop:create")
        with transaction():
            row = add(actor, model, values)
            refuse_forbidden(values)
            audit.record(actor, created, row)
        return row

    def edit(actor, row, values):
        actor.require("shop:edit")
        with transaction():
            changed = assign(row, values)
            refuse_forbidden(values)
            if changed:
                audit.record(actor, edited, row, changed=changed)

    def delete(actor, row):
        actor.require("shop:delete")
        deleting.delete(actor, deleted, row)

    def step_to(state):
        marked = action(f"marked_{state}")

        def mark(actor, row):
            actor.require("shop:delete" if state == "void" else "shop:edit")
            with transaction():
                audit.record(actor, marked, row, changed=states.move(row, "status", state))

        return mark

    marks = {f"mark_{state}": step_to(state) for state in steps}
    return SimpleNamespace(search=search, create=create, edit=edit, delete=delete, **marks)


TEMPLATES = {
    "shop/index.html": """{% extends "layouts/workspace.html" %}
        {% from "components/resources.html" import list_actions, list_top %}
        {% from "components/rows.html" import row_table %}
        {% from "components/tables.html" import filters %}
        {% set title = rows.title %}
        {% block actions %}
        {{ list_actions(rows) }}
        {% endblock %}
        {% block content %}
        {{ list_top(rows) }}
        {{ filters(rows, "Search this list") }}
        {% if rows.page.items %}{{ row_table(rows, title) }}{% else %}Nothing here.{% endif %}
        {% endblock %}""",
    "shop/show.html": """{% extends "layouts/workspace.html" %}
        {% from "components/events.html" import history %}
        {% from "components/rows.html" import facts, title_state %}
        {% set title = row|string %}
        {% block beside_title %}{{ title_state(row, names) }}{% endblock %}
        {% block content %}{{ facts(row, names) }}{% endblock %}
        {% block footer %}{{ history(row) }}{% endblock %}""",
    "shop/delete.html": """{% extends "layouts/workspace.html" %}
        {% from "components/deleting.html" import confirm_deletion %}
        {% set title = "Delete it?" %}
        {% block content %}{{ confirm_deletion(form, effects, "Delete", back_url) }}{% endblock %}
        """,
}


def resource_for(model, services, columns, facts, taken, *, steps=(), parent="", access=any_member):
    """Return a blueprint and its resource. Views that no test opens only declare their access."""
    table = model.__tablename__
    bp = organization_blueprint(table, __name__)
    bp.jinja_loader = DictLoader(TEMPLATES)
    path = f"/shop_customers/<uuid:customer_id>/{table}" if parent else f"/{table}"
    form = with_fields(model, taken)(type("RowForm", (Form,), {}))
    resource = add_resource(bp, model, services, form, columns, facts, parent=parent)

    def rows(customer_id):
        return ResourceList(resource, customer_id and find_or_404(ShopCustomer, customer_id))

    @bp.get(path)
    @access
    def index(customer_id=None):
        return render_template("shop/index.html", rows=rows(customer_id))

    @bp.get(f"{path}/export.<any(xlsx, csv):kind>")
    @access
    def export(kind, customer_id=None):
        return rows(customer_id).export(kind)

    @bp.get(f"/{table}/<uuid:row_id>")
    @access
    def show(row_id):
        return render_template("shop/show.html", row=find_or_404(model, row_id), names=facts)

    @bp.route(f"/{table}/<uuid:row_id>/delete", methods=["GET", "POST"])
    @requires("shop:delete")
    def delete(row_id):
        row = find_or_404(model, row_id)
        back_url = url_for(".index", customer_id=row.customer_id) if parent else url_for(".index")
        form = Form()
        if form.submitted():
            with form.showing_refusals():
                services.delete(current_actor(), row)
                flash("It has been deleted.", "success")
                return redirect(back_url)
        effects = deleting.effects_of(row)
        return render_template("shop/delete.html", form=form, effects=effects, back_url=back_url)

    def declare(rule, endpoint, permission, method="GET"):
        bp.add_url_rule(rule, endpoint, requires(permission)(lambda **ids: ""), methods=[method])

    declare(f"{path}/new", "new", "shop:create")
    declare(f"/{table}/<uuid:row_id>/edit", "edit", "shop:edit")
    for state in steps:
        permission = "shop:delete" if state == "void" else "shop:edit"
        declare(f"/{table}/<uuid:row_id>/mark-{state}", f"mark_{state}", permission, "POST")
    return bp, resource


CUSTOMER_FIELDS = ["name", "email", "postcode", "website", "tier", "is_active", "staff", "since"]
CUSTOMER_FIELDS += ["credit", "notes", "group", "manager", "labels", "logo"]
ORDER_FIELDS = ["customer", "subject", "due", "shipped_at", "postage"]
STEPS = ["sent", "paid", "void"]

customers_bp, customers = resource_for(
    ShopCustomer,
    services_for(ShopCustomer, ["name", "email", "notes", "tier"]),
    ["name", "email", "tier", "credit"],
    [*CUSTOMER_FIELDS[1:], "ordered", "created_at"],
    CUSTOMER_FIELDS,
)
orders_bp, orders = resource_for(
    ShopOrder,
    services_for(ShopOrder, ["number", "subject", "customer", "status"], STEPS),
    ["number", "status", "customer", "due", "total"],
    ["status", *ORDER_FIELDS, "author", "lines", "total", "created_at"],
    ORDER_FIELDS,
    steps=STEPS,
)
visits_bp, visits = resource_for(
    ShopVisit,
    services_for(ShopVisit, ["purpose"]),
    ["purpose", "hours"],
    ["hours", "order"],
    ["purpose", "hours", "order"],
    parent="customer",
)
# A viewer may not open the labels.
labels_bp, labels = resource_for(
    ShopLabel,
    services_for(ShopLabel, ["name"]),
    ["name"],
    [],
    ["name"],
    access=requires("shop:edit"),
)
add_section(customers_bp, "Customers", "people")
add_section(orders_bp, "Orders", "receipt")
add_section(labels_bp, "Labels", "tag")

BLUEPRINTS = [customers_bp, orders_bp, visits_bp, labels_bp]
