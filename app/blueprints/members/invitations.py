"""The pages that list an organization's invitations, and send, resend and revoke them."""

from functools import partial
from uuid import UUID

from flask import current_app, render_template, request, url_for
from flask.typing import ResponseReturnValue
from wtforms import (
    EmailField,
    FileField,
    HiddenField,
    SelectChoice,
    SelectField,
    StringField,
    TextAreaField,
)

from app.adapters import address_lists
from app.adapters.address_lists import Entry
from app.domain import outbox
from app.domain.organizations import invitation_lists, invitations, members, roles
from app.domain.text import clean_email, clean_name
from app.i18n import _, ngettext
from app.models import Invitation
from app.tenancy import checked_with, current_actor, find_or_404, organization_blueprint, requires
from app.tenancy.permissions import OWNER, VIEWER
from app.web.authentication import ask_to_confirm, confirmation_url
from app.web.forms import Form, argument, done, page_number, rule
from app.web.navigation import Panel, Step, dashboard_panel
from app.web.security import accepts_uploads

bp = organization_blueprint("invitations", __name__, "/invitations")

# This is well over a list's own limit, so that a file which is too large gets the form's message.
MAX_REQUEST_MB = 20


def _default_role() -> str:
    grantable = [role.name for role in roles.grantable_by(current_actor())]
    default: str = current_app.config["DEFAULT_ROLE"]
    return default if default in grantable else VIEWER


def _role_choices() -> list[SelectChoice]:
    return [SelectChoice(role.name, role.label) for role in roles.grantable_by(current_actor())]


class InvitationForm(Form):
    email = EmailField(_("Email"), [rule(clean_email, required=True)])
    name = StringField(_("Name"), [rule(partial(clean_name, required=False))])
    role = StringField(_("Role"), default=_default_role)


class ListForm(Form):
    addresses = TextAreaField(_("Paste addresses"))
    file = FileField(_("Or upload a spreadsheet"))
    role = SelectField(
        _("Role for rows that name none"), choices=_role_choices, default=_default_role
    )


class CheckedListForm(Form):
    """Carries the rows that the preview has found ready, as CSV."""

    addresses = HiddenField()


@dashboard_panel(bp)
def panel() -> Panel:
    if not current_actor().can("members:invite"):
        return Panel()
    has_team = members.count() > 1 or invitations.search("", 1).total > 0
    return Panel(steps=[Step(_("Invite your team"), url_for("invitations.new"), has_team)])


@bp.get("")
@requires("members:invite")
def index() -> ResponseReturnValue:
    page = invitations.search(argument("q"), page_number())
    role_names = {invitation.role for invitation in page.items}
    actor = current_actor()
    return render_template(
        "invitations/index.html",
        page=page,
        troubles=outbox.troubles(invitation.topic for invitation in page.items),
        within_reach=[name for name in role_names if actor.covers(roles.held_as(name))],
        free_places=members.free_places(),
    )


@bp.route("/new", methods=["GET", "POST"])
@requires("members:invite")
def new() -> ResponseReturnValue:
    # Someone who comes back from confirming who they are has their input in the URL.
    typed = {name: argument(name) for name in ("email", "name", "role") if argument(name)}
    form = InvitationForm(data=typed)
    if form.submitted():
        email = form.text_of("email")
        role = form.text_of("role")
        if _makes_an_owner(role):
            detour = ask_to_confirm(url_for(".new", **form.cleaned()))
            if detour:
                return detour
        if earlier := _earlier_invitation_to_warn_of(email, role):
            return _invitation_page(form, earlier)
        with form.showing_refusals():
            invitations.invite(current_actor(), email, role, form.text_of("name"))
            return done(_("An invitation is on its way to %(email)s.", email=clean_email(email)))
    return _invitation_page(form)


@bp.post("/<uuid:invitation_id>/resend")
@requires("members:invite")
def resend(invitation_id: UUID) -> ResponseReturnValue:
    invitation = find_or_404(Invitation, invitation_id)
    if _makes_an_owner(invitation.role):
        detour = ask_to_confirm(url_for(".index"))
        if detour:
            return detour
    invitations.resend(current_actor(), invitation_id)
    return done(_("A new link is on its way to %(email)s.", email=invitation.email))


@bp.route("/<uuid:invitation_id>/revoke", methods=["GET", "POST"])
@requires("members:invite")
def revoke(invitation_id: UUID) -> ResponseReturnValue:
    form = Form()
    email = find_or_404(Invitation, invitation_id).email
    if form.submitted():
        with form.showing_refusals():
            invitations.revoke(current_actor(), invitation_id)
            return done(_("The invitation for %(email)s has been revoked.", email=email))
    return render_template("invitations/revoke.html", form=form, email=email)


@bp.route("/bulk", methods=["GET", "POST"])
@requires("members:invite")
@accepts_uploads(MAX_REQUEST_MB)
@checked_with(addresses="ann@example.com", role="viewer")
def bulk() -> ResponseReturnValue:
    """Take a list of people, and show what would become of each row. Nothing is sent yet."""
    form = ListForm()
    if form.submitted():
        with form.showing_refusals():
            upload = form.file.data
            file = upload.stream if getattr(upload, "filename", "") else None
            pasted = form.text_of("addresses")
            entries, encoding = invitation_lists.read(pasted, file)
            return _preview_page(entries, pasted, form.text_of("role"), encoding)
    return _list_page(form)


@bp.post("/bulk/edit")
@requires("members:invite")
@checked_with(addresses="ann@example.com", role="viewer")
def edit_bulk() -> ResponseReturnValue:
    """Show the list's form again, with what was in it."""
    return _list_page(ListForm())


@bp.post("/bulk/confirm")
@requires("members:invite")
@checked_with(addresses="ann@example.com,,viewer")
def confirm_bulk() -> ResponseReturnValue:
    """Send the invitations of a list that has been previewed."""
    checked = CheckedListForm().text_of("addresses")
    entries, _encoding = invitation_lists.read(checked, None)
    planned = [outcome.entry for outcome in invitation_lists.preview(current_actor(), entries)]
    if _confirmation_url(planned):
        return _preview_page(entries, checked, _default_role())
    outcomes = invitation_lists.invite_all(current_actor(), entries)
    if any(outcome.problem for outcome in outcomes):  # something has changed since the preview
        return render_template("invitations/results.html", outcomes=outcomes)
    return done(ngettext("Sent %(num)s invitation.", "Sent %(num)s invitations.", len(outcomes)))


def _invitation_page(form: InvitationForm, earlier: Invitation | None = None) -> str:
    grantable = roles.grantable_by(current_actor())
    return render_template("invitations/new.html", form=form, roles=grantable, earlier=earlier)


def _earlier_invitation_to_warn_of(email: str, role: str) -> Invitation | None:
    """Find an invitation whose role would change, unless the page has warned of that already."""
    earlier = invitations.open_for(email)
    if earlier is None or earlier.role == role:
        return None
    warned_of = request.form.get("warned_of")  # None if the request did not come from our page
    if warned_of is None or warned_of == str(earlier.id):
        return None
    return earlier


def _list_page(form: ListForm) -> str:
    return render_template("invitations/bulk.html", form=form, limits=address_lists)


def _preview_page(entries: list[Entry], pasted: str, role: str, encoding: str | None = None) -> str:
    outcomes = invitation_lists.preview(current_actor(), entries, role)
    ready = [outcome.entry for outcome in outcomes if not outcome.problem]
    return render_template(
        "invitations/preview.html",
        form=CheckedListForm(formdata=None, addresses=address_lists.write(ready)),
        outcomes=outcomes,
        encoding=encoding,
        typed=pasted or address_lists.write(entries),
        default_role=role,
        confirmation_url=_confirmation_url(ready),
    )


def _confirmation_url(entries: list[Entry]) -> str | None:
    """Return where the actor must confirm who they are before sending these, if they must.

    A list is too long to carry through a redirect, so the preview links to that page instead.
    """
    if any(_makes_an_owner(entry.role) for entry in entries):
        return confirmation_url(url_for(".bulk"))
    return None


def _makes_an_owner(role: str) -> bool:
    return current_actor().is_owner and role.strip().casefold() == OWNER
