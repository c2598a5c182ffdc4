"""The pages on which an owner adds a provider, proves domains, runs a test and requires it."""

from uuid import UUID

from flask import abort, current_app, render_template, request, url_for
from flask.typing import ResponseReturnValue
from wtforms import PasswordField, StringField

from app.domain.errors import Refusal
from app.domain.organizations import dns_proofs
from app.features.sso.models import OIDC, SsoDomain
from app.features.sso.services import domains, enforcement, providers
from app.features.sso.views.protocols import added_protocols
from app.features.sso.views.sign_in import callback_url, go_to_provider
from app.i18n import _
from app.tenancy import (
    checked_with,
    current_actor,
    current_organization,
    find_or_404,
    organization_blueprint,
    requires,
    unchecked,
)
from app.web.authentication import current_session, recently_authenticated
from app.web.forms import Form, done, rule
from app.web.navigation import add_to_section
from app.web.slots import add_to_slot

bp = organization_blueprint("sso_settings", __name__, "/settings/sso")
add_to_section(bp, "settings")
add_to_slot(bp, "settings.security", "sso/setting.html")

CALLS_OUT = "it calls the organization's provider, and takes no id"


class ProviderForm(Form):
    issuer = StringField(_("Issuer"))
    client_id = StringField(_("Client ID"))
    client_secret = PasswordField(_("Client secret"))
    role = StringField(_("Role for people who join by signing in"))


class DomainForm(Form):
    name = StringField(_("Email domain"), [rule(dns_proofs.clean, required=True)])


@bp.before_request
def _only_for_owners() -> None:
    if not current_app.config["ALLOW_SSO"]:
        abort(404)
    current_actor().require_owner()


@bp.get("")
@requires("org:manage")
def index() -> ResponseReturnValue:
    return render_template(
        "sso/index.html",
        live=providers.live(),
        untested=providers.untested(),
        domains=domains.of_organization(),
        protocols=added_protocols(),
    )


@bp.route("/provider", methods=["GET", "POST"])
@requires("org:manage")
@recently_authenticated
@unchecked(CALLS_OUT)
def provider() -> ResponseReturnValue:
    latest = providers.latest()
    saved = latest if latest and latest.protocol == OIDC else None
    role = latest.role if latest else current_app.config["DEFAULT_ROLE"]
    form = ProviderForm(obj=saved, role=role)
    if form.submitted():
        with form.showing_refusals():
            providers.save(
                current_actor(),
                issuer=form.text_of("issuer"),
                client_id=form.text_of("client_id"),
                secret=form.text_of("client_secret"),
                role_name=form.text_of("role"),
            )
            return done(_("The provider has been saved."))
    return render_template(
        "sso/provider.html",
        form=form,
        saved=saved,
        roles=providers.roles_for_newcomers(current_actor()),
        callback=callback_url(current_organization().id),
    )


@bp.post("/provider/discard")
@requires("org:manage")
def discard() -> ResponseReturnValue:
    providers.discard_untested(current_actor())
    return done(_("The untested settings have been discarded."))


@bp.route("/provider/remove", methods=["GET", "POST"])
@requires("org:manage")
@recently_authenticated
def remove_provider() -> ResponseReturnValue:
    form = Form()
    if form.submitted():
        with form.showing_refusals():
            providers.remove(current_actor())
            return done(_("The provider has been removed."))
    return render_template("sso/remove_provider.html", form=form)


@bp.route("/domains/new", methods=["GET", "POST"])
@requires("org:manage")
@recently_authenticated
@checked_with(name="example.invalid")
def new_domain() -> ResponseReturnValue:
    form = DomainForm()
    if form.submitted():
        with form.showing_refusals():
            domain = domains.add(current_actor(), form.text_of("name"))
            return done(_("Now create the TXT record for %(name)s.", name=domain.name))
    return render_template("sso/new_domain.html", form=form)


@bp.post("/domains/<uuid:domain_id>/verify")
@requires("org:manage")
@checked_with()
def verify_domain(domain_id: UUID) -> ResponseReturnValue:
    domains.verify(current_actor(), domain_id)
    return done(_("The domain is verified."))


@bp.route("/domains/<uuid:domain_id>/remove", methods=["GET", "POST"])
@requires("org:manage")
@recently_authenticated
def remove_domain(domain_id: UUID) -> ResponseReturnValue:
    domain = find_or_404(SsoDomain, domain_id)
    form = Form()
    if form.submitted():
        with form.showing_refusals():
            domains.remove(current_actor(), domain_id)
            return done(_("%(name)s has been removed.", name=domain.name))
    shut_out = enforcement.shut_out_without(domain)
    return render_template("sso/remove_domain.html", form=form, domain=domain, shut_out=shut_out)


@bp.get("/test")
@requires("org:manage")
@recently_authenticated
@unchecked(CALLS_OUT)
def test() -> ResponseReturnValue:
    latest = providers.latest()
    if latest is None:
        abort(404)
    try:
        return go_to_provider(
            current_organization(),
            latest,
            url_for(".index"),
            tester_session_id=current_session().id,
        )
    except Refusal as refusal:
        return done(refusal.message, tone="danger")


@bp.route("/requirement", methods=["GET", "POST"])
@requires("org:manage")
@recently_authenticated
@checked_with(required="yes")
def requirement() -> ResponseReturnValue:
    form = Form()
    if form.submitted():
        with form.showing_refusals():
            required = request.form.get("required") == "yes"
            enforcement.set_required(current_actor(), required)
            if required:
                return done(_("Single sign-on is now required."))
            return done(_("Single sign-on is now optional."))
    return render_template(
        "sso/requirement.html",
        form=form,
        left_out=enforcement.members_outside(),
        invited=enforcement.invited_outside(),
    )
