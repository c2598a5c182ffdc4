"""The pages on which an owner makes the token, gives groups their roles, and turns it all off."""

from uuid import UUID

from flask import current_app, render_template
from flask.typing import ResponseReturnValue
from sqlalchemy import func, select
from wtforms import StringField

from app.domain.paging import page_of
from app.features.scim.models import ScimGroup, ScimUser
from app.features.scim.services import directories, groups, people
from app.features.scim.views._protocol import base_url
from app.i18n import _
from app.models import db
from app.tenancy import checked_with, current_actor, find_or_404, organization_blueprint, requires
from app.tenancy.access import not_on_untrusted_hosts
from app.web.authentication import recently_authenticated
from app.web.forms import Form, done, page_number
from app.web.navigation import add_to_section
from app.web.slots import add_to_slot

bp = organization_blueprint("directory_sync", __name__, "/settings/directory")
add_to_section(bp, "settings")
add_to_slot(bp, "settings.security", "directory_sync/setting.html")


class TokenForm(Form):
    role = StringField(_("Role for people who are in no group that has one"))


class GroupForm(Form):
    role = StringField(_("Role"))


@bp.before_request
def _only_for_owners() -> None:
    current_actor().require_owner()


@bp.get("")
@requires("org:manage")
def index() -> ResponseReturnValue:
    directory = directories.current()
    counts = select(ScimUser.is_active, func.count()).group_by(ScimUser.is_active)
    return render_template(
        "directory_sync/index.html",
        directory=directory,
        is_limited=directory and directories.is_limited(directory),
        address=base_url(),
        domains=sorted(directories.proven_domains()),
        counts=dict(db.session.execute(counts).all()),
        left_out=page_of(people.not_added(), 1, per_page=20),
        page=page_of(select(ScimGroup).order_by(ScimGroup.folded_name), page_number()),
        sizes=groups.sizes(),
    )


@bp.route("/token", methods=["GET", "POST"])
@requires("org:manage")
@not_on_untrusted_hosts
@recently_authenticated
def new_token() -> ResponseReturnValue:
    directories.require_plan()
    directory = directories.current()
    form = TokenForm(role=directory.role if directory else current_app.config["DEFAULT_ROLE"])
    if form.submitted():
        with form.showing_refusals():
            token = directories.make_token(current_actor(), form.text_of("role"))
            return render_template("directory_sync/created.html", token=token, address=base_url())
    roles = directories.roles_to_give(current_actor())
    return render_template("directory_sync/token.html", form=form, roles=roles, directory=directory)


@bp.route("/groups/<uuid:group_id>", methods=["GET", "POST"])
@requires("org:manage")
@not_on_untrusted_hosts
@checked_with(group_id=ScimGroup, role="viewer")
def choose_role(group_id: UUID) -> ResponseReturnValue:
    group = find_or_404(ScimGroup, group_id)
    form = GroupForm(role=group.role or "")
    if form.submitted():
        with form.showing_refusals():
            groups.set_role(current_actor(), group_id, form.text_of("role"))
            return done(_("The group's role has been saved."))
    roles = directories.roles_to_give(current_actor())
    return render_template("directory_sync/group.html", form=form, group=group, roles=roles)


@bp.post("/retry")
@requires("org:manage")
@checked_with()
def retry() -> ResponseReturnValue:
    groups.add_those_left_out(current_actor())
    return done(_("Those who have an address in a proven domain are being added."))


@bp.route("/remove", methods=["GET", "POST"])
@requires("org:manage")
@recently_authenticated
def remove() -> ResponseReturnValue:
    form = Form()
    if form.submitted():
        directories.turn_off(current_actor())
        return done(_("Directory sync has been turned off."))
    return render_template("directory_sync/remove.html", form=form)
