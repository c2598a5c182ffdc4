"""Adds the feature's routes to the app, if ALLOW_SCIM is set.

Their modules have an underscore before their names, so that discovery does not import them. While
the feature is off, nothing does.
"""

from flask import Flask


def add_to_app(app: Flask) -> None:
    if not app.config["ALLOW_SCIM"]:
        return
    from app.features.scim.views import _protocol, _settings

    app.register_blueprint(_protocol.bp)
    app.register_blueprint(_settings.bp)
