"""The pages. A blueprint parses the request, calls one operation, and responds."""

from flask import Flask

from app.blueprints import auth, dashboard, gallery, home, members, organizations, settings

BLUEPRINTS = [
    home.bp,
    auth.bp,
    organizations.bp,
    dashboard.bp,
    members.bp,
    settings.bp,
    gallery.bp,
]


def init_app(app: Flask) -> None:
    for blueprint in BLUEPRINTS:
        app.register_blueprint(blueprint)
