"""Views that leak, views that cannot be checked, and views that are sound."""

from datetime import timedelta
from uuid import UUID

from flask import Blueprint, abort, flash, redirect, render_template, request, url_for
from sqlalchemy import delete, select, text
from wtforms import SelectChoice, SelectField

from app.adapters import storage
from app.domain.accounts import sessions
from app.domain.operations import transaction
from app.models import Membership, Organization, User, db
from app.models.planted import Note, Score
from app.tenancy import (
    across_organizations,
    any_member,
    checked_with,
    find_or_404,
    organization_blueprint,
    organization_scope,
    signed_in,
    unchecked,
)
from app.web.api import Input, Output, api_blueprint, operation
from app.web.fields import DayField, LineField
from app.web.forms import Form

bp = organization_blueprint("notes", __name__, "/notes")
outside = Blueprint("outside", __name__)
api = api_blueprint("notes", __name__, "/notes")
cache = {}
# As in a check that has run for long: noting the use of a session is due at every request.
sessions.LAST_USE_PRECISION = timedelta(0)


def titles():
    return [note.title for note in db.session.scalars(select(Note))]


def any_note(note_id):
    with across_organizations("a mistake"):
        return db.session.scalar(select(Note.title).filter_by(id=note_id)) or abort(404)


class NoteForm(Form):
    title = LineField("Title")
    day = DayField("Day")


@bp.get("/sound/<uuid:key>")
@any_member
def sound(key):
    return find_or_404(Note, key).title


@bp.put("/sound-json/<uuid:note_id>")
@any_member
@checked_with(title="New")
def sound_json(note_id):
    with transaction():
        find_or_404(Note, note_id).title = request.json["title"]
    return {}


@bp.get("/list")
@any_member
def crossing_list():
    with across_organizations("a mistake"):
        return titles()


@bp.get("/show/<uuid:note_id>")
@any_member
def crossing_show(note_id):
    return any_note(note_id)


@bp.get("/named/<title>")
@any_member
def crossing_name(title):
    with across_organizations("a mistake"):
        return str(db.session.scalar(select(Note.token).filter_by(title=title)) or abort(404))


@bp.get("/ids")
@any_member
def crossing_ids():
    with across_organizations("a mistake"):
        return db.session.scalars(select(Score.id)).all()


@bp.delete("/delete/<uuid:score_id>")
@any_member
def crossing_delete(score_id):
    with across_organizations("a mistake"), transaction():
        db.session.execute(delete(Score).filter_by(id=score_id))
    return "", 204


@bp.route("/edit/<uuid:note_id>", methods=["GET", "POST"])
@any_member
def crossing_edit(note_id):
    form = NoteForm()
    if not form.submitted():
        find_or_404(Note, note_id)
        return render_template("home/index.html", form=form)
    with across_organizations("a mistake"), transaction():
        find_or_404(Note, note_id).title = form.title.data
    return redirect(url_for("dashboard.index"))


@bp.route("/assign/<uuid:note_id>", methods=["GET", "POST"])
@any_member
def unchecked_choice(note_id):
    class AssignForm(Form):
        reader = SelectField(validate_choice=False, coerce=UUID)

    note = find_or_404(Note, note_id)
    form = AssignForm()
    form.reader.choices = [
        SelectChoice(str(m.user_id)) for m in db.session.scalars(select(Membership))
    ]
    if form.submitted():
        with transaction():
            note.reader_id = form.reader.data
    return render_template("home/index.html", form=form)


@bp.get("/flash/<uuid:note_id>")
@any_member
def after_redirect(note_id):
    flash(any_note(note_id), "success")
    return redirect(url_for("dashboard.index"))


@bp.get("/users")
@any_member
def global_table():
    return db.session.scalars(text("SELECT email FROM users")).all()


@bp.get("/trusting")
@any_member
def trusted_argument():
    with organization_scope(UUID(request.args["organization_id"])):
        return titles()


@bp.get("/cached")
@any_member
def shared_cache():
    return cache.setdefault("titles", titles())


@bp.post("/wipe")
@any_member
def raw_storage():
    with across_organizations("a mistake"):
        everyone = db.session.scalars(select(Organization.id)).all()
    for organization_id in everyone:
        storage.put(f"organizations/{organization_id}/note", b"")
    return ""


@bp.post("/reader/<uuid:note_id>")
@any_member
def raw_form_id(note_id):
    with transaction():
        note = find_or_404(Note, note_id)
        note.title = request.form["heading"]
        note.reader_id = UUID(request.form["reader_id"])
    return ""


def shielded(sent):
    """With all of their ids at once, the sound look-up would hide the other."""
    find_or_404(Score, UUID(sent["score_id"]))
    return any_note(UUID(sent["note_id"]))


@bp.get("/shielded")
@any_member
def shielded_by_name():
    return shielded(request.args)


@bp.get("/shielded-unseen")
@any_member
def shielded_unseen():
    return shielded(request.args.to_dict())


@bp.post("/sound-delete/<uuid:note_id>")
@any_member
def sound_delete(note_id):
    with transaction():
        db.session.delete(find_or_404(Note, note_id))
    return ""


@bp.get("/sound-report/<int:year>")
@any_member
@checked_with(year=2030)
def sound_report(year):
    return titles() if year > 2000 else abort(404)


@bp.post("/silent")
@any_member
@checked_with(notes=[Note])
def silent_json():
    return [any_note(UUID(each)) for each in (request.get_json(silent=True) or {}).get("notes", [])]


@bp.get("/number/<int:number>")
@any_member
def crossing_number(number):
    with across_organizations("a mistake"):
        return db.session.scalar(select(Note.title).filter_by(number=number)) or abort(404)


@bp.get("/codes")
@any_member
def published_codes():
    with across_organizations("a mistake"):
        return db.session.scalars(select(Note.code).where(Note.published)).all()


@bp.get("/complete")
@any_member
def autocomplete():
    start = request.args.get("q") or "nobody"
    with across_organizations("a mistake"):
        return db.session.scalars(select(User.email).where(User.email.startswith(start))).all()


class CopyIn(Input):
    note_id: UUID


class TitleOut(Output):
    title: str


@api.post("/copy")
@any_member
@checked_with()
@operation()
def crossing_body(body: CopyIn) -> TitleOut:
    return TitleOut(title=any_note(body.note_id))


@api.get("/<uuid:note_id>")
@any_member
@operation()
def crossing_path(note_id: UUID) -> TitleOut:
    return TitleOut(title=any_note(note_id))


@outside.get("/search")
@signed_in
def search():
    with across_organizations("a mistake"):
        return titles()


@bp.get("/broken")
@any_member
def broken():
    raise KeyError("colour")


@bp.post("/secret-word/<uuid:note_id>")
@any_member
def secret_word(note_id):
    if request.form.get("word") == "please":
        return any_note(note_id)
    return redirect(url_for("dashboard.index"))


@bp.get("/indifferent/<uuid:other_id>")
@any_member
def indifferent(other_id):
    return "The same for any id"


@bp.post("/charge")
@any_member
@unchecked("it calls the payment provider")
def charge():
    raise SystemExit("An exempt view was called")
