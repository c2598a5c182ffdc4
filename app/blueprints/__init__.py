"""The pages. A blueprint parses the request, calls one operation, and responds."""

from flask import Flask

from app.blueprints import (
    account,
    api,
    api_keys,
    audit,
    auth,
    dashboard,
    dev,
    exports,
    gallery,
    handoff,
    home,
    hostnames,
    invitations,
    joining,
    members,
    operator,
    organizations,
    recovery,
    roles,
    settings,
    signup,
    social,
    sso,
    support,
    two_factor,
)

BLUEPRINTS = [
    home.bp,
    auth.bp,
    signup.bp,
    recovery.bp,
    joining.bp,
    social.bp,
    handoff.departures,
    handoff.arrivals,
    account.bp,
    two_factor.bp,
    organizations.bp,
    dashboard.bp,
    members.bp,
    invitations.bp,
    roles.bp,
    audit.bp,
    settings.bp,
    hostnames.bp,
    exports.bp,
    support.bp,
    api_keys.personal,
    api_keys.organization,
    gallery.bp,
]


def init_app(app: Flask) -> None:
    for blueprint in (*BLUEPRINTS, *sso.BLUEPRINTS, *api.BLUEPRINTS, *operator.BLUEPRINTS):
        app.register_blueprint(blueprint)
    if app.config["APP_ENV"] == "development":
        app.register_blueprint(dev.bp)
