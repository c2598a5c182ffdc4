"""The list of members, and changing, removing, leaving and handing over."""

from uuid import UUID

from flask import render_template, url_for
from flask.typing import ResponseReturnValue
from wtforms import StringField

from app.domain.organizations import members, roles
from app.tenancy import (
    any_member,
    checked_with,
    current_actor,
    current_organization,
    organization_blueprint,
    requires,
)
from app.tenancy.access import despite_sign_in_rules, not_on_custom_hostnames
from app.web.authentication import recently_authenticated
from app.web.forms import Form, argument, done, page_number
from app.web.navigation import Panel, Stat, add_section, dashboard_panel

bp = organization_blueprint("members", __name__, "/members")
add_section(bp, "Members", "people", position=70, also=("invitations", "roles"))


class RoleForm(Form):
    role = StringField("Role")


@dashboard_panel(bp)
def panel() -> Panel:
    return Panel(stats=[Stat("Members", members.count(), "people", url_for("members.index"))])


@bp.get("")
@any_member
def index() -> ResponseReturnValue:
    return render_template("members/index.html", page=members.listing(argument("q"), page_number()))


@bp.get("/<uuid:user_id>")
@any_member
@not_on_custom_hostnames
def show(user_id: UUID) -> ResponseReturnValue:
    return _member_page(user_id, RoleForm(role=members.get(user_id).role))


@bp.post("/<uuid:user_id>/role")
@requires("members:assign")
@checked_with(role="viewer")
def change_role(user_id: UUID) -> ResponseReturnValue:
    form = RoleForm()
    if form.submitted():
        with form.showing_refusals():
            members.change_role(current_actor(), user_id, form.text_of("role"))
            return done("The role has been changed.")
    return _member_page(user_id, form)


@bp.route("/<uuid:user_id>/remove", methods=["GET", "POST"])
@requires("members:remove")
def remove(user_id: UUID) -> ResponseReturnValue:
    form, user = Form(), members.get(user_id).user
    if user_id == current_actor().id:
        return leave()
    if form.submitted():
        with form.showing_refusals():
            members.remove(current_actor(), user_id)
            return done(f"{user.display_name} has been removed.")
    return render_template("members/remove.html", form=form, user=user)


@bp.route("/<uuid:user_id>/transfer", methods=["GET", "POST"])
@requires("org:manage")
@recently_authenticated
def transfer(user_id: UUID) -> ResponseReturnValue:
    form, user = Form(), members.get(user_id).user
    if form.submitted():
        with form.showing_refusals():
            members.transfer_ownership(current_actor(), user_id)
            return done(f"{user.display_name} is now an owner, and you are an admin.")
    return render_template("members/transfer.html", form=form, user=user)


@bp.route("/leave", methods=["GET", "POST"])
@any_member
@despite_sign_in_rules
def leave() -> ResponseReturnValue:
    form = Form()
    if form.submitted():
        with form.showing_refusals():
            members.leave(current_actor())
            return done(f"You have left {current_organization().name}.", "organizations.index")
    is_last_owner = members.is_last_owner(members.get(current_actor().id))
    return render_template("members/leave.html", form=form, is_last_owner=is_last_owner)


def _member_page(user_id: UUID, form: RoleForm) -> str:
    member, actor = members.get(user_id), current_actor()
    return render_template(
        "members/show.html",
        form=form,
        member=member,
        roles=roles.grantable_by(actor),
        within_reach=actor.covers(roles.held_as(member.role)),
        is_last_owner=members.is_last_owner(member),
    )
