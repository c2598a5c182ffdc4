"""Views that leak through a total, a range or a prefilled reference, and sound ones."""

from uuid import UUID

from flask import redirect, render_template_string, request, url_for
from sqlalchemy import func, select

from app.domain import totals
from app.domain.operations import add, transaction
from app.i18n import money
from app.models import db
from app.models.planted import Fee, Note
from app.tenancy import across_organizations, any_member, current_actor, organization_blueprint
from app.web import api
from app.web.forms import Form
from app.web.model_forms import with_fields
from app.web.related import prefilled

bp = organization_blueprint("fees", __name__, "/fees")
api_bp = api.api_blueprint("fees", __name__, "/fees")
WRITABLE = ["code", "rank", "price", "day", "note"]


@with_fields(Fee, WRITABLE)
class FeeForm(Form):
    pass


@api.with_fields(Fee, WRITABLE)
class FeeIn(api.Input):
    pass


def total_of(*where):
    amount = db.session.scalar(select(func.sum(Fee.price)).where(*where))
    return str(money(amount, "EUR"))


@bp.route("/new", methods=["GET", "POST"])
@any_member
def sound_form():
    form = FeeForm(data=prefilled(Fee))
    if form.submitted():
        with form.showing_refusals(), transaction():
            add(current_actor(), Fee, form.cleaned())
            return redirect(url_for(".sound_total"))
    return render_template_string("{% for each in form %}{{ each }}{% endfor %}", form=form)


@api_bp.post("")
@any_member
@api.operation()
def sound_json(body: FeeIn) -> None:
    with transaction():
        add(current_actor(), Fee, vars(body))


@bp.get("/total")
@any_member
def sound_total():
    return " ".join(figure.text for figure in totals.of(select(Fee), ["price"])["price"])


@bp.get("/crossing-total")
@any_member
def crossing_total():
    with across_organizations("a mistake"):
        return total_of()


@bp.get("/crossing-range")
@any_member
def crossing_range():
    least = request.args.get("price_from", type=int)
    if least is None:
        return total_of()
    with across_organizations("a mistake"):
        return total_of(Fee.price >= least)


@bp.get("/crossing-prefill")
@any_member
def crossing_prefill():
    note_id = request.args.get("note_id", type=UUID)
    with across_organizations("a mistake"):
        return db.session.scalar(select(Note.title).filter_by(id=note_id)) or ""
