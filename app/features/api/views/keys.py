"""The pages that make and revoke API keys: first a user's own, then an organization's."""

from uuid import UUID

from flask import Blueprint, abort, render_template
from flask.typing import ResponseReturnValue
from wtforms import SelectChoice, SelectField, StringField

from app.domain.organizations import invitations, roles
from app.domain.text import clean_name
from app.features.api.models import OrganizationKey
from app.features.api.services import api_keys, key_roles
from app.i18n import _
from app.tenancy import current_actor, find_or_404, organization_blueprint, requires, signed_in
from app.web.authentication import client, recently_authenticated, signed_in_user
from app.web.forms import Form, done, rule
from app.web.navigation import add_section

personal = Blueprint("personal_keys", __name__, url_prefix="/account/keys")
organization = organization_blueprint("organization_keys", __name__, "/keys")
add_section(organization, _("API keys"), "key", position=85, administration=True)

LIFETIMES = {
    "7": _("In 7 days"),
    "30": _("In 30 days"),
    "90": _("In 90 days"),
    "365": _("In a year"),
    "0": _("Never"),
}


class KeyForm(Form):
    class Meta:
        once = True

    name = StringField(_("Name"), [rule(clean_name, required=True)])
    days = SelectField(
        _("Expires"),
        choices=[SelectChoice(days, label) for days, label in LIFETIMES.items()],
        default=90,
        coerce=int,
    )


class OrganizationKeyForm(KeyForm):
    role = StringField(_("Role"), default="viewer")


@personal.get("", endpoint="index")
@signed_in
def list_own() -> ResponseReturnValue:
    return render_template("api_keys/index.html", keys=api_keys.of_user(signed_in_user()))


@personal.route("/new", methods=["GET", "POST"], endpoint="new")
@signed_in
@recently_authenticated
def create_own() -> ResponseReturnValue:
    form = KeyForm()
    user = signed_in_user()
    if form.submitted():
        with form.showing_refusals():
            token = api_keys.create_personal(user, form.text_of("name"), form.days.data, client())
            return render_template("api_keys/created.html", token=token)
    return render_template("api_keys/new.html", form=form)


@personal.route("/<uuid:key_id>/revoke", methods=["GET", "POST"], endpoint="revoke")
@signed_in
def revoke_own(key_id: UUID) -> ResponseReturnValue:
    user = signed_in_user()
    own_keys = {key.id: key for key in api_keys.of_user(user)}
    key = own_keys.get(key_id) or abort(404)
    form = Form()
    if form.submitted():
        api_keys.revoke_personal(user, key_id, client())
        return done(_("The key has been revoked."))
    return render_template("api_keys/revoke.html", form=form, key=key)


@organization.get("")
@requires("keys:manage")
def index() -> ResponseReturnValue:
    keys = api_keys.of_organization()
    role_names = {key.role for key in keys}
    greater = [name for name in role_names if not current_actor().covers(roles.held_as(name))]
    limited = [key for key in keys if key_roles.is_limited(key) and not key.is_expired]
    return render_template("api_keys/index.html", keys=keys, out_of_reach=greater, limited=limited)


@organization.route("/new", methods=["GET", "POST"])
@requires("keys:manage")
@recently_authenticated
def new() -> ResponseReturnValue:
    form = OrganizationKeyForm()
    actor = current_actor()
    if form.submitted():
        with form.showing_refusals():
            token = api_keys.create_for_organization(
                actor, form.text_of("name"), form.text_of("role"), form.days.data
            )
            return render_template("api_keys/created.html", token=token)
    return render_template("api_keys/new.html", form=form, roles=roles.grantable_inside(actor))


@organization.route("/<uuid:key_id>/revoke", methods=["GET", "POST"])
@requires("keys:manage")
def revoke(key_id: UUID) -> ResponseReturnValue:
    key = find_or_404(OrganizationKey, key_id)
    form = Form()
    if form.submitted():
        with form.showing_refusals():
            api_keys.revoke_for_organization(current_actor(), key_id)
            return done(_("The key has been revoked."))
    sent = invitations.sent_by([key_id])
    return render_template("api_keys/revoke.html", form=form, key=key, invitations=sent)


@organization.route("/<uuid:key_id>/take-over", methods=["GET", "POST"])
@requires("keys:manage")
@recently_authenticated
def take_over(key_id: UUID) -> ResponseReturnValue:
    key = find_or_404(OrganizationKey, key_id)
    current_actor().require_owner()
    form = Form()
    if form.submitted():
        api_keys.take_over(current_actor(), key_id)
        return done(_("You now look after %(name)s.", name=key.name))
    return render_template("api_keys/take_over.html", form=form, key=key)
