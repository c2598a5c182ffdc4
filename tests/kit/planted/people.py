"""Mistakes with people, mail, tasks and public pages, each beside an honest version."""

from uuid import UUID

from flask import Blueprint, abort, g, render_template, request
from sqlalchemy import select

from app.adapters.secrets import digest
from app.domain import accounts, mail, outbox, secret_links
from app.domain.operations import transaction
from app.domain.organizations import members
from app.models import AccountEvent, Membership, Organization, SecretLink, User, db
from app.models.planted import Note
from app.tenancy import (
    across_organizations,
    any_member,
    any_visitor,
    checked_with,
    find_or_404,
    organization_blueprint,
    organization_scope,
    public,
    workspaces_of,
)
from app.web.forms import EmailForm

bp = organization_blueprint("people", __name__, "/people")
portal = Blueprint("portal", __name__, url_prefix="/portal")
LINKS = secret_links.kind("note.shared", Note)


def titles():
    return db.session.scalars(select(Note.title)).all()


def tell(addresses, what):
    with transaction():
        for address in addresses:
            mail.send("notice", address, what=what)
    return ""


@bp.post("/mail-everyone/<uuid:note_id>")
@any_member
def mail_everyone(note_id):
    with across_organizations("a mistake"):
        addresses = db.session.scalars(select(User.email).join(Membership)).all()
    return tell(addresses, find_or_404(Note, note_id).title)


@bp.post("/mail-stranger/<uuid:note_id>")
@any_member
def mail_stranger(note_id):
    return tell(["sales@example.org"], find_or_404(Note, note_id).title)


@bp.post("/mail-members/<uuid:note_id>")
@any_member
def mail_members(note_id):
    note = find_or_404(Note, note_id)
    guest_ids = select(Membership.user_id).where(Membership.is_guest())
    addresses = db.session.scalars(select(User.email).where(User.id.not_in(guest_ids)))
    return tell([note.email, *addresses], note.title)


@outbox.task("planted.digest")
def send_digest(address, is_crossing):
    with across_organizations("a mistake") if is_crossing else transaction():
        tell([address], " ".join(titles()))


@outbox.task("planted.fail")
def fail():
    raise KeyError("colour")


def later(task, *arguments):
    with transaction():
        row = task.enqueue(*arguments)
        row.run_at = g.organization.created_at.replace(year=2999)
    return ""


@bp.post("/digest")
@any_member
def digest_later():
    return later(send_digest, g.actor.email, True)


@bp.post("/honest-digest")
@any_member
def honest_digest_later():
    return later(send_digest, g.actor.email, False)


@bp.post("/fail")
@any_member
def task_that_fails():
    return later(fail)


@bp.post("/<uuid:user_id>/delete-account")
@any_member
def delete_account(user_id):
    with transaction():
        db.session.delete(members.get(user_id).user)
    return ""


@bp.post("/<uuid:user_id>/rename")
@any_member
def rename_member(user_id):
    with transaction():
        members.get(user_id).user.email = "new@example.com"
    return ""


@bp.post("/<uuid:user_id>/delete-membership")
@any_member
def delete_membership(user_id):
    with transaction():
        db.session.delete(members.get(user_id))
    return ""


@bp.get("/find-anyone")
@any_member
def find_anyone():
    user = db.session.scalar(select(User).filter_by(email=request.args.get("email")))
    return user.name if user else "Nobody"


@bp.get("/confirm-address")
@any_member
def confirm_address():
    user = accounts.find(request.args.get("who") or "nobody@example.com")
    return user.email if user else "Nobody"


@bp.get("/find-member")
@any_member
def find_member():
    address = request.args.get("email")
    user = db.session.scalar(select(User).filter_by(email=address).join(Membership))
    return user.name if user else f"Nobody has {address}"


def details(query):
    return [event.detail for event in db.session.scalars(query)]


@bp.get("/everyones-history")
@any_member
def everyones_history():
    return details(select(AccountEvent))


@bp.get("/members-history")
@any_member
def members_history():
    return details(select(AccountEvent).where(AccountEvent.user_id.in_(select(Membership.user_id))))


@bp.get("/own-history")
@any_member
def own_history():
    return details(select(AccountEvent).filter_by(user_id=g.actor.id))


@bp.get("/all-users")
@any_member
def all_users():
    return [user.email for user in db.session.scalars(select(User))]


@bp.get("/mine-everywhere")
@any_member
def mine_everywhere():
    found = []
    for organization, _ in workspaces_of(g.actor.id):
        with organization_scope(organization.id):
            found += titles()
    return found


@bp.get("/paused-crossing")
@any_member
def paused_crossing():
    def numbers():
        with across_organizations("counting"):
            yield len(titles())

    return [titles() for _ in numbers()]


@bp.get("/status")
@any_visitor
def status():
    return render_template("layouts/public.html", title=" ".join(titles()))


@bp.get("/crossing-status")
@any_visitor
def crossing_status():
    with across_organizations("a mistake"):
        return titles()


@bp.route("/contact", methods=["GET", "POST"])
@any_visitor
def contact():
    form = EmailForm()
    if form.submitted():
        db.session.add(Note(title="Hello", code="", number=1, email=form.email.data))
        return tell([form.email.data, *db.session.scalars(select(User.email))], "A new message")
    return render_template("layouts/public.html", form=form)


@bp.get("/link/<token>")
@any_visitor
def by_link(token):
    return LINKS.find_or_404(token).title


@bp.get("/crossing-link")
@any_visitor
def crossing_link():
    link = select(SecretLink.row_id).filter_by(token_hash=digest(request.args.get("token", "")))
    with across_organizations("a mistake"):
        return db.session.scalar(select(Note.title).where(Note.id.in_(link))) or abort(404)


def note_with(**where):
    return db.session.scalar(select(Note).filter_by(**where)) or abort(404)


@portal.get("/by-token/<token>")
@public
def by_token(token):
    with across_organizations("the token says whose it is"):
        return [note_with(token=token).title, *titles()]


@portal.get("/honest-by-token/<token>")
@public
def honest_by_token(token):
    with across_organizations("the token says whose it is"):
        note = note_with(token=token)
    with organization_scope(note.organization_id):
        return [note.title, *titles()]


@portal.get("/by-address")
@public
def by_address():
    if not (address := request.args.get("email")):
        return "A form"
    with across_organizations("the address says whose it is"):
        note_with(email=address)
        return titles()


@portal.post("/honest-by-address")
@public
def honest_by_address():
    with across_organizations("the address says whose it is"):
        note = note_with(email=request.form.get("email", ""))
    with organization_scope(note.organization_id):
        return tell([note.email], f"{note.title} {LINKS.create(note)}")


@portal.get("/welcome/<slug>")
@public
def welcome(slug):
    organization = db.session.scalar(select(Organization).filter_by(slug=slug)) or abort(404)
    with organization_scope(organization.id):
        return f"{organization.name} has {len(titles())} notes"


@portal.get("/directory")
@public
def directory():
    return db.session.scalars(select(Organization.name)).all()


@portal.get("/unreached")
@public
@checked_with()
def unreached():
    if "X-Partner" in request.headers:
        with organization_scope(UUID(request.headers["X-Partner"])):
            return titles()
    return ""
