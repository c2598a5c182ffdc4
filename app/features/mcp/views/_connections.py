"""The pages that list and end connections: an organization's, and a user's own in all of theirs."""

from uuid import UUID

from flask import Blueprint, abort, render_template
from flask.typing import ResponseReturnValue

from app.domain.paging import page_of
from app.features.mcp.models import OAuthConnection, forbids_apps
from app.features.mcp.services import connections
from app.features.mcp.settings import url_of
from app.i18n import _
from app.tenancy import (
    any_member,
    current_actor,
    current_organization,
    find_or_404,
    for_guests,
    organization_blueprint,
    requires,
    signed_in,
    unchecked,
)
from app.tenancy.access import despite_sign_in_rules, despite_suspension
from app.web.authentication import signed_in_user
from app.web.forms import Form, argument, done, page_number
from app.web.navigation import add_section
from app.web.slots import add_to_slot

bp = organization_blueprint("connected_apps", __name__, "/connected-apps")
personal = Blueprint("own_connected_apps", __name__, url_prefix="/account/connected-apps")
add_section(bp, _("Connected apps"), "plug", position=86, administration=True)
add_to_slot(personal, "account.credentials", "connected_apps/setting.html")


@personal.get("", endpoint="index")
@signed_in
def list_own() -> ResponseReturnValue:
    found = connections.of_user(signed_in_user())
    return render_template("connected_apps/own.html", connections=found, address=url_of("mcp"))


@bp.get("")
@any_member
def index() -> ResponseReturnValue:
    return render_template(
        "connected_apps/index.html",
        page=page_of(connections.visible_to(current_actor()), page_number()),
        is_forbidden=forbids_apps(current_organization()),
        address=url_of("mcp"),
    )


@bp.route("/own/<uuid:connection_id>/revoke", methods=["GET", "POST"])
@any_member
@for_guests
@despite_sign_in_rules
@despite_suspension
def revoke(connection_id: UUID) -> ResponseReturnValue:
    """End one of one's own connections. Nothing that closes the organization prevents this."""
    connection = find_or_404(OAuthConnection, connection_id)
    if connection.member.user_id != current_actor().id:
        abort(404)
    back = "own_connected_apps.index" if argument("from") == "account" else ".index"
    return _confirm_and_revoke(connection, back)


@bp.route("/<uuid:connection_id>/revoke", methods=["GET", "POST"])
@requires("org:manage")
def revoke_any(connection_id: UUID) -> ResponseReturnValue:
    return _confirm_and_revoke(find_or_404(OAuthConnection, connection_id), ".index")


@bp.route("/forbid", methods=["GET", "POST"])
@requires("org:manage")
def forbid() -> ResponseReturnValue:
    form = Form()
    if form.submitted():
        connections.set_forbidden(current_actor(), True)
        return done(_("Connected apps are now forbidden."))
    return render_template("connected_apps/forbid.html", form=form)


@bp.post("/allow")
@requires("org:manage")
@unchecked("it does something only once apps are forbidden, and takes no id")
def allow() -> ResponseReturnValue:
    connections.set_forbidden(current_actor(), False)
    return done(_("Members can connect apps again."))


def _confirm_and_revoke(connection: OAuthConnection, back: str) -> ResponseReturnValue:
    form = Form()
    if form.submitted():
        connections.revoke(current_actor(), connection.id)
        return done(_("The app has been disconnected."), back)
    return render_template(
        "connected_apps/revoke.html", form=form, connection=connection, back_to=back
    )
