"""Joins single sign-on, if ALLOW_SAML is set.

The pages' modules have an underscore before their names, so that discovery does not import them.
While the feature is off, nothing does.
"""

from flask import Flask

from app.features import sso  # type: ignore[attr-defined, unused-ignore]
from app.features.saml.with_sso.services import PROTOCOL
from app.i18n import _


def add_to_app(app: Flask) -> None:
    if not app.config["ALLOW_SAML"]:
        return
    from app.features.saml.with_sso import _settings, _sign_in

    app.register_blueprint(_settings.bp)
    app.register_blueprint(_sign_in.bp)
    protocol = sso.Protocol(
        PROTOCOL, _("Use SAML"), "saml_settings.provider", "saml/facts.html", _sign_in.leave
    )
    sso.add_protocol(app, protocol)
