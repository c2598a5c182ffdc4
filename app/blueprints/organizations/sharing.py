"""The card "Who can see this" on a row's page, and the views that share the row with a guest."""

from typing import Any

from flask import Blueprint, flash, redirect, render_template, url_for
from flask.typing import ResponseReturnValue
from wtforms import EmailField

from app.domain.organizations import sharing
from app.domain.resources import Resource
from app.domain.text import clean_email
from app.i18n import _
from app.models import TenantModel, references
from app.tenancy import checked_with, current_actor, requires, visibility
from app.web.forms import Form, rule
from app.web.row_extras import add_to_row_pages, is_open_to_guests, row_route
from app.web.row_pages import row_link, row_url

POSITION = 90

bp = Blueprint("sharing", __name__)


class GuestForm(Form):
    class Meta:
        once = False  # sharing twice changes nothing

    email = EmailField(_("Guest's email"), [rule(clean_email, required=True)])


@add_to_row_pages(bp, "sharing/card.html", POSITION)
def card(resource: Resource, row: Any) -> dict[str, object] | None:
    """A row that every member sees, and no guest can, has nothing to say."""
    is_private = visibility.is_private(references.table_of(resource.model))
    if not (is_private or is_open_to_guests(resource)):
        return None
    form = GuestForm(formdata=None).beside_others("sharing")
    return {"audience": sharing.audience_of(row), "form": form}


@row_route("/guests", "share", methods=["POST"], when=is_open_to_guests)
@requires("members:invite")
@checked_with(email="guest@example.com")
def share(row: TenantModel) -> ResponseReturnValue:
    form = GuestForm()
    if form.submitted():
        with form.showing_refusals():
            email = form.text_of("email")
            sharing.share(current_actor(), row, email, str(row_link(row)))
            flash(_("It has been shared with %(email)s.", email=email), "success")
            return _back_to(row)
    return render_template("sharing/invite.html", form=form, row=row)


@row_route("/guests/remove", "stop_sharing", methods=["POST"], when=is_open_to_guests)
@requires("members:invite")
@checked_with(email="guest@example.com")
def stop_sharing(row: TenantModel) -> ResponseReturnValue:
    form = GuestForm()
    if form.submitted():
        with form.showing_refusals():
            email = clean_email(form.text_of("email"))
            sharing.stop_sharing(current_actor(), row, email)
            flash(_("It is no longer shared with %(email)s.", email=email), "success")
    for error in [*form.form_errors, *form.email.errors]:
        flash(error, "danger")
    return _back_to(row)


def _back_to(row: TenantModel) -> ResponseReturnValue:
    return redirect(row_url(row) or url_for("dashboard.index"))
