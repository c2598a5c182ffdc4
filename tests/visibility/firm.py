"""A small product with private rows of every kind, and pages like generated ones.

None of its views or services filters anything.
"""

from decimal import Decimal
from typing import Literal
from uuid import UUID

from flask import Blueprint, flash, redirect, render_template, url_for
from jinja2 import DictLoader
from sqlalchemy import MetaData
from sqlalchemy.orm import Mapped

from app.domain import deleting
from app.models import EVERYONE, Membership, TenantModel, VisibleTo, fields
from app.models.base import NAMING_CONVENTION
from app.tenancy import (
    current_actor,
    find_or_404,
    for_guests,
    organization_blueprint,
    requires,
)
from app.tenancy.visibility import tables as visibility_tables
from app.web.downloads import download
from app.web.forms import Form
from app.web.model_forms import with_fields
from app.web.navigation import add_section
from app.web.related import add_related
from app.web.resources import ResourceList, add_resource
from app.web.widgets import add_figure
from tests.resources import shop
from tests.support.cast import ACME

tables = MetaData(naming_convention=NAMING_CONVENTION)

PERMISSIONS = {
    "firm_clients:view": "guest",
    "firm_projects:view": "guest",
    "firm_tasks:view": "guest",
    "firm_bills:view": "guest",
    "firm_memos:view": "viewer",
    "firm:comment": "guest",
    "firm_projects:view_all": "admin",
    "firm_memos:view_all": "admin",
}


class FirmRate(TenantModel):
    metadata = tables
    __tablename__ = "firm_rates"
    __visible_to__ = EVERYONE

    name: Mapped[str] = fields.string("Name")


class FirmClient(TenantModel):
    """It has no declaration, so every member sees it."""

    metadata = tables
    __tablename__ = "firm_clients"

    name: Mapped[str] = fields.string("Name")
    budget: Mapped[Decimal | None] = fields.total("Budgets", "firm_projects.budget")
    hours: Mapped[Decimal | None] = fields.total("All hours", "firm_projects.hours")


class FirmProject(TenantModel):
    metadata = tables
    __tablename__ = "firm_projects"
    __visible_to__ = VisibleTo(
        "author",
        "members",
        lambda project, member_id: project.is_open,
        see_all="firm_projects:view_all",
    )

    name: Mapped[str] = fields.string("Name", unique=True)
    is_open: Mapped[bool] = fields.boolean("Open to all", default=False)
    status: Mapped[Literal["active", "done"]] = fields.state("Status", steps={"active": ["done"]})
    client_id: Mapped[UUID | None] = fields.ref("Client", FirmClient)
    members: Mapped[list[Membership]] = fields.refs("Members", Membership, ids="member_ids")
    budget: Mapped[Decimal] = fields.decimal("Budget", default=0)
    plan_id: Mapped[UUID | None] = fields.file("Plan")
    author_id: Mapped[UUID | None] = fields.author("Author")
    hours: Mapped[Decimal | None] = fields.total("Hours", "firm_tasks.hours")


class FirmTask(TenantModel):
    """It follows its project."""

    metadata = tables
    __tablename__ = "firm_tasks"

    project_id: Mapped[UUID] = fields.parent("Project", FirmProject)
    name: Mapped[str] = fields.string("Name")
    hours: Mapped[Decimal] = fields.decimal("Hours", default=1)


class FirmBill(TenantModel):
    metadata = tables
    __tablename__ = "firm_bills"
    __visible_to__ = VisibleTo("client", guests_if=lambda bill: bill.status != "draft")

    name: Mapped[str] = fields.string("Name")
    status: Mapped[Literal["draft", "sent"]] = fields.state("Status", steps={"draft": ["sent"]})
    client_id: Mapped[UUID] = fields.ref("Client", FirmClient)
    project_id: Mapped[UUID | None] = fields.ref("Project", FirmProject)
    others: Mapped[list[FirmProject]] = fields.refs("Others", FirmProject, ids="other_ids")
    lines: Mapped[list["FirmBillLine"]] = fields.lines("Lines", "firm_bill_lines")
    total: Mapped[Decimal] = fields.total("Total", "firm_bill_lines.price")


class FirmBillLine(TenantModel):
    metadata = tables
    __tablename__ = "firm_bill_lines"

    bill_id: Mapped[UUID] = fields.line_of(FirmBill)
    name: Mapped[str] = fields.string("Item")
    price: Mapped[Decimal] = fields.money("Price")


class FirmMemo(TenantModel):
    """Only its assignee sees it, and its pages are not for guests."""

    metadata = tables
    __tablename__ = "firm_memos"
    __visible_to__ = VisibleTo("assignee", see_all="firm_memos:view_all")

    name: Mapped[str] = fields.string("Name")
    assignee_id: Mapped[UUID | None] = fields.ref("Assignee", Membership)
    client_id: Mapped[UUID | None] = fields.ref("Client", FirmClient)


FORM_PAGE = """{% extends "layouts/workspace.html" %}
    {% from "components/forms.html" import whole_form %}
    {% set title = "A form" %}
    {% block content %}{{ whole_form(form, "Save") }}{% endblock %}"""


def resource_for(model, columns, facts, taken, *, steps=(), parent="", is_for_guests=True):
    table = model.__tablename__
    services = shop.services_for(model, ["name"], steps)
    bp = organization_blueprint(table, __name__)
    bp.jinja_loader = DictLoader({**shop.TEMPLATES, "firm/form.html": FORM_PAGE})
    path = f"/firm_projects/<uuid:project_id>/{table}" if parent else f"/{table}"
    row_path = f"/{table}/<uuid:row_id>"
    form_class = with_fields(model, taken)(type("RowForm", (Form,), {}))
    resource = add_resource(bp, model, services, form_class, columns, facts, parent=parent)
    # The permission is declared only while a test runs.
    model.__table__.info[visibility_tables.VIEW_PERMISSION] = f"{table}:view"
    add_related(bp, model, columns)
    if not parent:
        add_section(bp, table.removeprefix("firm_").capitalize(), "folder")
        add_figure(bp, resource)

    def to_read(view):
        return requires(f"{table}:view")(for_guests(view) if is_for_guests else view)

    def rows(project_id):
        return ResourceList(resource, project_id and find_or_404(FirmProject, project_id))

    @bp.get(path)
    @to_read
    def index(project_id=None):
        return render_template("shop/index.html", rows=rows(project_id))

    @bp.get(f"{path}/export.<any(xlsx, csv):kind>")
    @to_read
    def export(kind, project_id=None):
        return rows(project_id).export(kind)

    @bp.get(row_path)
    @to_read
    def show(row_id):
        return render_template("shop/show.html", row=find_or_404(model, row_id), names=facts)

    @bp.get(f"{row_path}/files/plan")
    @to_read
    def download_plan(row_id):
        return download(find_or_404(model, row_id).plan)

    @bp.route(f"{path}/new", methods=["GET", "POST"])
    @requires("shop:create")
    def new(**parent_id):
        form = form_class()
        if form.submitted():
            with form.showing_refusals():
                row = services.create(current_actor(), form.cleaned() | parent_id)
                return redirect(url_for(".show", row_id=row.id))
        return render_template("firm/form.html", form=form)

    @bp.route(f"{row_path}/edit", methods=["GET", "POST"])
    @requires("shop:edit")
    def edit(row_id):
        row = find_or_404(model, row_id)
        form = form_class(obj=row)
        if form.submitted():
            with form.showing_refusals():
                services.edit(current_actor(), row, form.cleaned())
                flash("It has been saved.", "success")
                return redirect(url_for(".show", row_id=row.id))
        return render_template("firm/form.html", form=form)

    @bp.route(f"{row_path}/delete", methods=["GET", "POST"])
    @requires("shop:delete")
    def delete(row_id):
        row = find_or_404(model, row_id)
        form = Form()
        if form.submitted():
            with form.showing_refusals():
                services.delete(current_actor(), row)
                return redirect(url_for("dashboard.index"))
        effects = deleting.effects_of(row)
        return render_template("shop/delete.html", form=form, effects=effects, back_url="/")

    for state in steps:

        def mark(row_id, state=state):
            resource.step_to(state)(current_actor(), find_or_404(model, row_id))
            return redirect(url_for(".show", row_id=row_id))

        view = requires("shop:edit")(mark)
        bp.add_url_rule(f"{row_path}/mark-{state}", f"mark_{state}", view, methods=["POST"])
    return bp, resource


def url_of(row):
    return f"{ACME}/{row.__tablename__}/{row.id}"


clients_bp, clients = resource_for(FirmClient, ["name", "budget"], ["budget", "hours"], ["name"])
projects_bp, projects = resource_for(
    FirmProject,
    ["name", "client", "budget"],
    ["status", "client", "members", "budget", "plan", "author", "hours"],
    ["name", "is_open", "client", "members", "budget"],
    steps=["done"],
)
tasks_bp, tasks = resource_for(FirmTask, ["name", "hours"], ["hours"], ["name"], parent="project")
bills_bp, bills = resource_for(
    FirmBill,
    ["name", "client", "project", "total"],
    ["status", "client", "project", "others", "lines", "total"],
    ["name", "client", "project", "others"],
    steps=["sent"],
)
memos_bp, memos = resource_for(
    FirmMemo, ["name"], ["assignee"], ["name", "assignee", "client"], is_for_guests=False
)
BLUEPRINTS = [clients_bp, projects_bp, tasks_bp, bills_bp, memos_bp]

# A feature's tests add this, and so get another app than the one that has none of its pages.
_MARK = Blueprint("firm_with_more", __name__)


def with_an_app_of_its_own(app, *blueprints):
    """Return the value for `more_blueprints`. The product may have these blueprints already."""
    return [_MARK, *(each for each in blueprints if each.name not in app.blueprints)]
