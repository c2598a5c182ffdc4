"""The pages that list members, and that change a role, remove, leave and transfer ownership."""

from uuid import UUID

from flask import flash, render_template, url_for
from flask.typing import ResponseReturnValue
from wtforms import StringField

from app.domain.organizations import invitations, members, roles
from app.i18n import _, ngettext, translate
from app.models import Invitation
from app.tenancy import (
    any_member,
    checked_with,
    current_actor,
    current_organization,
    for_guests,
    organization_blueprint,
    requires,
)
from app.tenancy.access import despite_sign_in_rules, not_on_untrusted_hosts
from app.tenancy.permissions import ADMIN, BUILT_IN_ROLES, OWNER, ROLE_LABELS, Role
from app.web.authentication import ask_to_confirm, recently_authenticated
from app.web.forms import Form, RemoveMemberForm, argument, done, page_number
from app.web.navigation import Panel, Stat, add_section, dashboard_panel

bp = organization_blueprint("members", __name__, "/members")
add_section(
    bp, _("Members"), "people", position=70, also=("invitations", "roles"), administration=True
)


class RoleForm(Form):
    role = StringField(_("Role"))


@dashboard_panel(bp)
def panel() -> Panel:
    return Panel(stats=[Stat(_("Members"), members.count(), "people", url_for("members.index"))])


@bp.get("")
@any_member
def index() -> ResponseReturnValue:
    page = members.listing(argument("q"), page_number())
    # The labels are translated once here, and not again for each row.
    labels = {name: translate(label) for name, label in ROLE_LABELS.items()}
    return render_template("members/index.html", page=page, role_labels=labels)


@bp.get("/<uuid:user_id>")
@any_member
@not_on_untrusted_hosts
def show(user_id: UUID) -> ResponseReturnValue:
    # Someone who comes back from confirming who they are has their choice in the URL.
    role = argument("role") or members.get(user_id).role
    return _member_page(user_id, RoleForm(role=role))


@bp.post("/<uuid:user_id>/role")
@requires("members:assign")
@checked_with(role="viewer")
def change_role(user_id: UUID) -> ResponseReturnValue:
    form = RoleForm()
    if form.submitted():
        role = form.text_of("role")
        if detour := _confirm_if_owners_change(user_id, role):
            return detour
        with form.showing_refusals():
            invitations_before = len(invitations.resting_on(user_id))
            members.change_role(current_actor(), user_id, role)
            ended = invitations_before - len(invitations.resting_on(user_id))
            if ended:
                message = ngettext(
                    "%(num)s invitation has ended, since the new role could not send it.",
                    "%(num)s invitations have ended, since the new role could not send them.",
                    ended,
                )
                flash(message, "warning")
            return done(_("The role has been changed."))
    return _member_page(user_id, form)


@bp.route("/<uuid:user_id>/remove", methods=["GET", "POST"])
@requires("members:remove")
def remove(user_id: UUID) -> ResponseReturnValue:
    form = RemoveMemberForm()
    member = members.get(user_id)
    actor = current_actor()
    if user_id == actor.id:
        return leave()
    if member.role == OWNER and actor.is_owner:
        detour = ask_to_confirm()
        if detour:
            return detour
    if form.submitted():
        with form.showing_refusals():
            members.remove(actor, user_id, form.ticked_options())
            return done(_("%(name)s has been removed.", name=member.user.display_name))
    at_stake = _invitations_at_stake(user_id)
    return render_template("members/remove.html", form=form, user=member.user, invitations=at_stake)


@bp.route("/<uuid:user_id>/transfer", methods=["GET", "POST"])
@requires("org:manage")
@recently_authenticated
def transfer(user_id: UUID) -> ResponseReturnValue:
    form = Form()
    user = members.get(user_id).user
    if form.submitted():
        with form.showing_refusals():
            members.transfer_ownership(current_actor(), user_id)
            return done(
                _("%(name)s is now an owner, and you are an admin.", name=user.display_name)
            )
    at_stake = _invitations_at_stake(current_actor().id, new_role=BUILT_IN_ROLES[ADMIN])
    return render_template("members/transfer.html", form=form, user=user, invitations=at_stake)


@bp.route("/leave", methods=["GET", "POST"])
@any_member
@for_guests
@despite_sign_in_rules
def leave() -> ResponseReturnValue:
    form = Form()
    if form.submitted():
        with form.showing_refusals():
            members.leave(current_actor())
            return done(
                _("You have left %(organization)s.", organization=current_organization().name),
                "organizations.index",
            )
    own = members.get(current_actor().id)
    return render_template(
        "members/leave.html",
        form=form,
        must_stay=members.must_stay(own),
        deletes_the_organization=members.is_last_owner(own) and not members.successor(),
        invitations=_invitations_at_stake(own.user_id),
    )


def _confirm_if_owners_change(user_id: UUID, new_role: str) -> ResponseReturnValue | None:
    """Send an owner to confirm who they are, if they are about to make or unmake an owner."""
    if not current_actor().is_owner:
        return None
    if members.get(user_id).role != OWNER and new_role.strip().casefold() != OWNER:
        return None
    return ask_to_confirm(url_for(".show", user_id=user_id, role=new_role[: roles.MAX_NAME_LENGTH]))


def _member_page(user_id: UUID, form: RoleForm) -> str:
    member = members.get(user_id)
    actor = current_actor()
    return render_template(
        "members/show.html",
        form=form,
        member=member,
        roles=roles.grantable_by(actor),
        within_reach=actor.covers(roles.held_as(member.role)),
        is_last_owner=members.is_last_owner(member),
        invitations=_invitations_at_stake(user_id),
    )


def _invitations_at_stake(user_id: UUID | None, new_role: Role | None = None) -> list[Invitation]:
    """List the invitations that rest on this member's role, if the actor may see invitations.

    With `new_role`, leave out those that it could still send.
    """
    if not current_actor().can("members:invite"):
        return []
    return [
        invitation
        for invitation in invitations.resting_on(user_id)
        if not roles.may_invite(new_role, roles.held_as(invitation.role))
    ]
