"""Bills that a state locks, and jobs whose steps go in a circle: a product for these tests."""

from datetime import date
from decimal import Decimal
from typing import Literal
from uuid import UUID

from flask import flash, redirect, url_for
from sqlalchemy import MetaData
from sqlalchemy.orm import Mapped

from app.domain import audit, deleting, states
from app.domain.errors import Refusal
from app.domain.operations import assign, transaction
from app.models import Membership, TenantModel, fields
from app.models.base import NAMING_CONVENTION
from app.tenancy import any_member, current_actor, find_or_404, organization_blueprint, requires
from app.web import api
from app.web.forms import Form
from app.web.lines import LineForm, LinesField
from app.web.model_forms import with_fields
from app.web.states import taking_step
from tests.fields.trial import DELETED, EDITED, PLAIN_FORM, render_page

tables = MetaData(naming_convention=NAMING_CONVENTION)

MARKED = audit.Action("trial.marked", "marked {target}", for_everyone=True)


class Folder(TenantModel):
    metadata = tables
    __tablename__ = "trial_folders"

    name: Mapped[str] = fields.string("Name")


class Sticker(TenantModel):
    metadata = tables
    __tablename__ = "trial_stickers"

    name: Mapped[str] = fields.string("Name")


class TrialBill(TenantModel):
    metadata = tables
    __tablename__ = "trial_bills"

    title: Mapped[str] = fields.string("Title")
    status: Mapped[Literal["draft", "sent", "paid", "void"]] = fields.state(
        "Status",
        steps={"draft": ["sent", "void"], "sent": ["paid", "void"]},
        locked=["sent", "paid", "void"],
        buttons={"sent": "Send"},
    )
    paid_on: Mapped[date | None] = fields.date("Paid on")
    folder_id: Mapped[UUID] = fields.parent("Folder", Folder)
    seal_id: Mapped[UUID | None] = fields.ref("Seal", Sticker)
    scan_id: Mapped[UUID | None] = fields.file("Scan")
    clerk_id: Mapped[UUID | None] = fields.ref("Clerk", Membership)
    stickers: Mapped[list[Sticker]] = fields.refs("Stickers", Sticker, ids="sticker_ids")
    lines: Mapped[list["TrialBillLine"]] = fields.lines("Lines", "trial_bill_lines")
    total: Mapped[Decimal] = fields.total("Total", "trial_bill_lines.price")


class TrialBillLine(TenantModel):
    metadata = tables
    __tablename__ = "trial_bill_lines"

    bill_id: Mapped[UUID] = fields.line_of(TrialBill)
    name: Mapped[str] = fields.string("Name")
    price: Mapped[Decimal] = fields.decimal("Price", default=10)
    sticker_id: Mapped[UUID | None] = fields.ref("Sticker", Sticker)


class TrialJob(TenantModel):
    metadata = tables
    __tablename__ = "trial_jobs"

    title: Mapped[str] = fields.string("Title")
    place: Mapped[str | None] = fields.string("Place")
    notes: Mapped[str | None] = fields.text("Notes")
    sticker_id: Mapped[UUID | None] = fields.ref("Sticker", Sticker)
    stage: Mapped[Literal["active", "closed"]] = fields.state(
        "Stage",
        steps={"active": ["closed"], "closed": ["active"]},
        locked=["closed"],
        editable=["notes", "sticker"],
    )
    audit: Mapped[Literal["unseen", "under_way", "queried", "signed_off"]] = fields.state(
        "Audit",
        steps={"unseen": ["under_way"], "under_way": ["queried", "signed_off"]},
        locked=["signed_off"],
        looks={"queried": "warning"},
    )


def mark(actor, row, name, target):
    with transaction():
        changed = states.move(row, name, target)
        if target == "sent" and not (row.lines and row.total):
            raise Refusal("Add a line first.")
        if target == "paid":
            row.paid_on = date(2030, 1, 31)
        audit.record(actor, MARKED, row, changed=changed)


def change(actor, row, values):
    with transaction():
        changed = assign(row, values)
        if changed:
            audit.record(actor, EDITED, row, changed=changed)


@with_fields(TrialBillLine, ["name", "price"])
class BillLineForm(LineForm):
    pass


@with_fields(TrialBill, ["title", "lines"])
class BillForm(Form):
    lines = LinesField("Lines", BillLineForm)


@with_fields(TrialJob, ["title", "place", "notes"])
class JobForm(Form):
    pass


def pages_for(model, form_class=None):
    """Return a blueprint with the pages that the generator would write. Only owners can void."""
    bp = organization_blueprint(model.__tablename__, __name__, f"/{model.__tablename__}")

    @bp.get("/<uuid:row_id>")
    @any_member
    def show(row_id):
        content = """{{ step_buttons(row) }}{{ lock_notice(row) }}{{ facts(row, names) }}
            {{ title_state(row, names) }}"""
        return render_page(
            content, row=find_or_404(model, row_id), names=list(fields.workflows(model))
        )

    @bp.route("/<uuid:row_id>/edit", methods=["GET", "POST"])
    @any_member
    def edit(row_id):
        row = find_or_404(model, row_id)
        form = form_class(obj=row)
        if form.submitted():
            with form.showing_refusals():
                change(current_actor(), row, form.cleaned())
                flash("Saved.", "success")
                return redirect(url_for(".show", row_id=row.id))
        return render_page(PLAIN_FORM, form=form)

    @bp.route("/<uuid:row_id>/delete", methods=["GET", "POST"])
    @any_member
    def delete(row_id):
        row = find_or_404(model, row_id)
        form = Form()
        if form.submitted():
            with form.showing_refusals():
                deleting.delete(current_actor(), DELETED, row)
                return render_page("Deleted.")
        content = "{{ confirm_deletion(form, effects, 'Delete it', '/') }}"
        return render_page(content, form=form, effects=deleting.effects_of(row))

    for name in fields.workflows(model):
        for target in fields.get(model, name).choices:
            _add_step(bp, model, name, target)
    return bp


def _add_step(bp, model, name, target):
    def view(row_id):
        row = find_or_404(model, row_id)
        with taking_step(row):
            mark(current_actor(), row, name, target)
            flash("Marked.", "success")
        return redirect(url_for(".show", row_id=row.id))

    access = requires("org:delete") if target == "void" else any_member
    methods = ["GET", "POST"] if target == "queried" else ["POST"]
    bp.add_url_rule(
        f"/<uuid:row_id>/mark-{target}", f"mark_{target}", access(view), methods=methods
    )


api_bp = api.api_blueprint("trial_bills", __name__, "/trial_bills")


@api.with_fields(TrialBill, ["title"])
class BillIn(api.Input):
    pass


@api.with_fields(TrialBill, ["title", "status", "paid_on"])
class BillOut(api.Output):
    id: UUID


@api_bp.patch("/<uuid:bill_id>")
@any_member
@api.operation()
def api_edit(bill_id: UUID, body: api.Changes[BillIn]) -> BillOut:
    bill = find_or_404(TrialBill, bill_id)
    change(current_actor(), bill, body)
    return BillOut.of(bill)


@api_bp.post("/<uuid:bill_id>/mark-<any(sent, paid):target>")
@any_member
@api.operation()
def api_mark(bill_id: UUID, target: str) -> BillOut:
    bill = find_or_404(TrialBill, bill_id)
    mark(current_actor(), bill, "status", target)
    return BillOut.of(bill)


BLUEPRINTS = [
    pages_for(TrialBill, BillForm),
    pages_for(TrialJob, JobForm),
    pages_for(Folder),
    pages_for(Sticker),
    api_bp,
]
