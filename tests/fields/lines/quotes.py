"""Quotes with two kinds of lines: a product that only the tests of lines have."""

from collections.abc import Callable
from datetime import date
from decimal import Decimal
from typing import Literal
from uuid import UUID

from flask import flash, redirect, url_for
from sqlalchemy import MetaData, select
from sqlalchemy.orm import Mapped

from app.domain import audit
from app.domain.errors import Refusal
from app.domain.operations import add, assign, transaction
from app.models import TenantModel, fields
from app.models.base import NAMING_CONVENTION
from app.tenancy import (
    any_member,
    current_actor,
    find_or_404,
    organization_blueprint,
)
from app.web import api
from app.web.forms import Form
from app.web.lines import LineForm, LinesField
from app.web.model_forms import with_fields
from app.web.security import accepts_uploads
from tests.fields.trial import EDITED, render_page
from tests.support.cast import SYSTEM

tables = MetaData(naming_convention=NAMING_CONVENTION)
bp = organization_blueprint("trial_quotes", __name__, "/trial-quotes")
api_bp = api.api_blueprint("trial_quotes", __name__, "/trial-quotes")

# What a test has happen when the next edit has been merged, and is about to be saved.
before_saving: list[Callable[[], object]] = []


class TrialArticle(TenantModel):
    metadata = tables
    __tablename__ = "trial_articles"

    name: Mapped[str] = fields.string("Name")


class TrialQuote(TenantModel):
    metadata = tables
    __tablename__ = "trial_quotes"

    title: Mapped[str] = fields.string("Title")
    scan_id: Mapped[UUID | None] = fields.file("Scan")
    lines: Mapped[list["TrialQuoteLine"]] = fields.lines("Lines", "trial_quote_lines")
    total: Mapped[Decimal] = fields.total("Total", "trial_quote_lines.amount")
    visits: Mapped[list["TrialVisit"]] = fields.lines("Visits", "trial_quote_visits")


class TrialQuoteLine(TenantModel):
    metadata = tables
    __tablename__ = "trial_quote_lines"

    quote_id: Mapped[UUID] = fields.line_of(TrialQuote)
    name: Mapped[str] = fields.string("Name")
    article_id: Mapped[UUID | None] = fields.ref("Article", TrialArticle)
    quantity: Mapped[Decimal] = fields.decimal("Quantity", default=1, minimum=0)
    price: Mapped[Decimal] = fields.money("Price", total=False)
    amount: Mapped[Decimal] = fields.computed(
        "Amount", lambda: TrialQuoteLine.quantity * TrialQuoteLine.price, kind="money"
    )


class TrialVisit(TenantModel):
    metadata = tables
    __tablename__ = "trial_quote_visits"

    quote_id: Mapped[UUID] = fields.line_of(TrialQuote)
    day: Mapped[date | None] = fields.date("Day")
    tool_id: Mapped[UUID] = fields.ref("Tool", TrialArticle)
    shift: Mapped[Literal["early", "late"]] = fields.choice("Shift", default="early")
    is_billed: Mapped[bool] = fields.boolean("Billed", default=True)
    notes: Mapped[str | None] = fields.text("Notes")


LINE = ["name", "article", "quantity", "price"]
VISIT = ["day", "tool", "shift", "is_billed", "notes"]


def create(values):
    with transaction():
        quote = add(SYSTEM, TrialQuote, values)
        _apply_rules(quote)
    return quote


def change(actor, quote, values):
    if before_saving:
        before_saving.pop(0)()
    with transaction():
        changed = assign(quote, values)
        _apply_rules(quote)
        if changed:
            audit.record(actor, EDITED, quote, changed=changed)


def _apply_rules(quote):
    for line in quote.lines:
        if line.price == 13:
            raise Refusal("Choose a luckier price.", f"lines.{line.position}.price")
        if line.name == "Asbestos":
            raise Refusal("We do not sell that.", f"lines.{line.position}")


@with_fields(TrialQuoteLine, LINE)
class QuoteLineForm(LineForm):
    pass


@with_fields(TrialVisit, VISIT)
class VisitForm(LineForm):
    pass


@with_fields(TrialQuote, ["title", "scan", "lines", "visits"])
class QuoteForm(Form):
    lines = LinesField("Lines", QuoteLineForm)
    visits = LinesField("Visits", VisitForm)


FORM = """{% call post_form(form, class="card card-body measure") %}
    {{ field(form.title, autofocus=true) }}{{ field(form.scan) }}
    {{ field(form.lines) }}{{ field(form.visits) }}{{ buttons("Save") }}{% endcall %}"""


@bp.route("/new", methods=["GET", "POST"])
@any_member
@accepts_uploads(30)
def new():
    form = QuoteForm()
    if form.submitted():
        with form.showing_refusals():
            return _saved(create(form.cleaned()))
    return render_page(FORM, form=form)


@bp.get("/<uuid:quote_id>")
@any_member
def show(quote_id):
    content = """<div class="card">{{ lines_table(quote, "lines") }}</div>
        <div class="card">{{ lines_table(quote, "visits", ["tool", "notes"]) }}</div>"""
    return render_page(content, quote=find_or_404(TrialQuote, quote_id))


@bp.route("/<uuid:quote_id>/edit", methods=["GET", "POST"])
@any_member
def edit(quote_id):
    quote = find_or_404(TrialQuote, quote_id)
    form = QuoteForm(obj=quote)
    if form.submitted():
        with form.showing_refusals():
            change(current_actor(), quote, form.cleaned())
            return _saved(quote)
    return render_page(FORM, form=form)


@bp.route("/<uuid:quote_id>/title", methods=["GET", "POST"])
@any_member
def edit_title(quote_id):
    """Its template forgets to draw the lines."""
    quote = find_or_404(TrialQuote, quote_id)
    form = QuoteForm(obj=quote)
    if form.submitted():
        change(current_actor(), quote, form.cleaned())
        return _saved(quote)
    content = "{% call post_form(form) %}{{ field(form.title) }}{{ buttons('Save') }}{% endcall %}"
    return render_page(content, form=form)


def _saved(quote):
    flash("Saved.", "success")
    return redirect(url_for(".show", quote_id=quote.id))


@api.with_fields(TrialQuoteLine, LINE)
class QuoteLineIn(api.LineInput):
    pass


@api.with_fields(TrialQuoteLine, [*LINE, "amount"])
class QuoteLineOut(api.Output):
    id: UUID


@api.with_fields(TrialQuote, ["title", "lines"])
class QuoteIn(api.Input):
    lines: api.Lines[QuoteLineIn] = api.NO_LINES


@api.with_fields(TrialQuote, ["title", "lines", "total"])
class QuoteOut(api.Output):
    id: UUID
    lines: list[QuoteLineOut]


@api_bp.get("")
@any_member
@api.operation()
def api_index(query: api.Paging) -> api.Listing[QuoteOut]:
    return api.Listing[QuoteOut].page(select(TrialQuote), query)


@api_bp.post("")
@any_member
@api.operation(201)
def api_create(body: QuoteIn) -> QuoteOut:
    return QuoteOut.of(create(vars(body)))


@api_bp.patch("/<uuid:quote_id>")
@any_member
@api.operation()
def api_edit(quote_id: UUID, body: api.Changes[QuoteIn]) -> QuoteOut:
    quote = find_or_404(TrialQuote, quote_id)
    change(current_actor(), quote, body)
    return QuoteOut.of(quote)
