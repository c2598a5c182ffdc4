"""The page on which an owner uploads their provider's metadata."""

from flask import current_app, render_template
from flask.typing import ResponseReturnValue
from wtforms import BooleanField, FileField, StringField

from app.features import sso  # type: ignore[attr-defined, unused-ignore]
from app.features.saml.adapters import metadata
from app.features.saml.with_sso import services
from app.features.saml.with_sso._sign_in import us
from app.i18n import _
from app.tenancy import (
    current_actor,
    current_organization_id,
    organization_blueprint,
    requires,
    unchecked,
)
from app.web.authentication import recently_authenticated
from app.web.forms import Form, done
from app.web.navigation import add_to_section

bp = organization_blueprint("saml_settings", __name__, "/settings/sso/saml")
add_to_section(bp, "settings")
bp.add_app_template_global(services.certificates_of, "saml_certificates_of")


class ProviderForm(Form):
    metadata = FileField(_("The provider's metadata"))
    overlap = BooleanField(_("Also trust the present certificates until they expire"))
    role = StringField(_("Role for people who join by signing in"))


@bp.route("", methods=["GET", "POST"])
@requires("org:manage")
@recently_authenticated
@unchecked("it needs a provider's metadata, and takes no id")
def provider() -> ResponseReturnValue:
    current_actor().require_owner()
    latest = sso.latest_provider()
    form = ProviderForm(role=latest.role if latest else current_app.config["DEFAULT_ROLE"])
    if form.submitted():
        with form.showing_refusals():
            _save(form)
            return done(_("The provider has been saved."), "sso_settings.index")
    return render_template(
        "saml/provider.html",
        form=form,
        is_saved=bool(services.certificates_of(latest)),
        is_in_use=bool(services.certificates_of(sso.live_provider())),
        roles=sso.roles_for_newcomers(current_actor()),
        us=us(current_organization_id()),
    )


def _save(form: ProviderForm) -> None:
    role = form.text_of("role")
    if not form.metadata.data:
        services.save_role(current_actor(), role)
        return
    issuer, url, trusted = metadata.read(form.metadata.data.read())
    if form.overlap.data:
        trusted = metadata.usable(trusted + services.certificates_in_use(issuer))
    services.save(current_actor(), issuer, url, trusted, role)
