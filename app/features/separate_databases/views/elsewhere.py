"""Shows a user their organizations in other databases, and how to create another."""

from typing import Any

from flask import Blueprint, abort, current_app, redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from app.features.separate_databases.services import elsewhere, new_organizations
from app.models import databases
from app.tenancy import current_caller, for_guests, signed_in, unchecked
from app.web.authentication import ask_to_confirm, signed_in_user
from app.web.forms import Form
from app.web.slots import add_to_slot

bp = Blueprint("separate_databases", __name__)


@for_guests
def _organizations() -> dict[str, Any]:
    """A session that opens one organization alone learns nothing of the others."""
    session = current_caller().ordinary_session
    return {"elsewhere": elsewhere.organizations_of(session.user) if session else []}


add_to_slot(bp, "switcher", "separate_databases/switcher.html", _organizations)
add_to_slot(bp, "organization.list", "separate_databases/list.html", _organizations)
add_to_slot(bp, "account", "separate_databases/account.html", _organizations)


@bp.route("/account/new-organization", methods=["GET", "POST"])
@signed_in
@unchecked("it needs an organization with a database of its own")
def new_organization() -> ResponseReturnValue:
    if databases.present() is None:
        abort(404)
    if confirmation := ask_to_confirm():
        return confirmation
    main = current_app.config["BASE_URL"]
    form = Form()
    if form.submitted():
        new_organizations.copy_account_to_main(signed_in_user())
        return redirect(main + url_for("organizations.new"))
    return render_template("separate_databases/new_organization.html", form=form, main=main)
