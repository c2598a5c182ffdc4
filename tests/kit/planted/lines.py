"""Views that leak through a line's id or through a reference in a line, and sound ones."""

from uuid import UUID

from flask import flash, redirect, render_template, request, url_for
from sqlalchemy import select, update
from wtforms import SelectField

from app.domain.operations import assign, transaction
from app.models import db
from app.models.planted import Basket, BasketLine, Note
from app.tenancy import across_organizations, any_member, find_or_404, organization_blueprint
from app.web import api
from app.web.forms import Form
from app.web.lines import LineForm, LinesField
from app.web.model_forms import with_fields

bp = organization_blueprint("baskets", __name__, "/baskets")
api_bp = api.api_blueprint("baskets", __name__, "/baskets")
LINE = ["name", "note", "size"]


@with_fields(BasketLine, LINE)
class BasketLineForm(LineForm):
    pass


@with_fields(BasketLine, LINE)
class TrustingLineForm(LineForm):
    note_id = SelectField("Note", choices=[], validate_choice=False, coerce=UUID)


class BasketForm(Form):
    lines = LinesField("Lines", BasketLineForm)


class TrustingForm(Form):
    lines = LinesField("Lines", TrustingLineForm)


@api.with_fields(BasketLine, LINE)
class BasketLineIn(api.LineInput):
    pass


class BasketIn(api.Input):
    lines: api.Lines[BasketLineIn] = api.NO_LINES


class TitlesOut(api.Output):
    titles: list[str]


def titles_of_any_notes(entries):
    with across_organizations("a mistake"):
        ids = [entry["note_id"] for entry in entries if "note_id" in entry]
        return db.session.scalars(select(Note.title).where(Note.id.in_(ids))).all()


def resize_any_line(line_id):
    with across_organizations("a mistake"), transaction():
        db.session.execute(update(BasketLine).filter_by(id=line_id).values(size=99))


def save(basket, values):
    with transaction():
        assign(basket, values)


def save_or_show(basket, form):
    if form.submitted():
        with form.showing_refusals():
            save(basket, form.cleaned())
            return redirect(url_for("dashboard.index"))
    return render_template("home/index.html", form=form)


@bp.route("/<uuid:basket_id>/sound", methods=["GET", "POST"])
@any_member
def sound(basket_id):
    basket = find_or_404(Basket, basket_id)
    return save_or_show(basket, BasketForm(obj=basket))


@bp.route("/<uuid:basket_id>/line-id", methods=["GET", "POST"])
@any_member
def crossing_line_id(basket_id):
    basket = find_or_404(Basket, basket_id)
    for name, value in request.form.items():
        if name.startswith("lines-") and name.endswith("-id") and value:
            resize_any_line(UUID(value))
    return save_or_show(basket, BasketForm(obj=basket))


@bp.route("/<uuid:basket_id>/reference", methods=["GET", "POST"])
@any_member
def crossing_reference(basket_id):
    basket = find_or_404(Basket, basket_id)
    form = TrustingForm(obj=basket)
    flash(", ".join(titles_of_any_notes(form.lines.data)), "success")
    return save_or_show(basket, form)


@api_bp.patch("/<uuid:basket_id>/sound")
@any_member
@api.operation()
def sound_json(basket_id: UUID, body: api.Changes[BasketIn]) -> None:
    save(find_or_404(Basket, basket_id), body)


@api_bp.patch("/<uuid:basket_id>/line-id")
@any_member
@api.operation()
def crossing_line_id_json(basket_id: UUID, body: api.Changes[BasketIn]) -> None:
    basket = find_or_404(Basket, basket_id)
    for entry in body.get("lines", []):
        if "id" in entry:
            resize_any_line(entry["id"])
    save(basket, body)


@api_bp.post("/preview")
@any_member
@api.operation()
def crossing_reference_json(body: BasketIn) -> TitlesOut:
    return TitlesOut(titles=titles_of_any_notes(body.lines))
