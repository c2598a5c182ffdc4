"""Adds the feature's routes to the app, if ALLOW_MCP is set.

The names of these modules start with an underscore, so that discovery does not import them. While
the feature is off, nothing does.
"""

from flask import Flask


def add_to_app(app: Flask) -> None:
    if not app.config["ALLOW_MCP"]:
        return
    from app.features.mcp.views import _connections, _consent, _mcp, _oauth

    app.register_blueprint(_mcp.bp)
    app.register_blueprint(_mcp.list_bp)
    app.register_blueprint(_oauth.bp)
    app.register_blueprint(_consent.bp)
    app.register_blueprint(_connections.bp)
    app.register_blueprint(_connections.personal)
