"""A second app on the test's database, with blueprints that only a test has."""

from pathlib import Path

import pytest

import config
from app import create_app
from app.models import db
from app.web import row_extras
from app.web.resources import add_list_routes


@pytest.fixture
def app_with(app, extra_apps):
    """`app_with(bp)` returns an app with that blueprint, and the settings that `app` has now."""

    def build(*blueprints):
        key = (app, *blueprints)
        if key not in extra_apps:
            extra_apps[key] = create_app(environ_of(app) | _switches_of(app))
            for blueprint in blueprints:
                extra_apps[key].register_blueprint(blueprint)
            add_list_routes(extra_apps[key])
            row_extras.add_to_resources(extra_apps[key])
        extra_apps[key].config.update(app.config)
        return extra_apps[key]

    return build


@pytest.fixture(scope="session")
def extra_apps():
    """The apps that `app_with` has built. Tests share them, since building one is slow."""
    apps = {}
    yield apps
    for app in apps.values():
        with app.app_context():
            db.engine.dispose()


def environ_of(app):
    """Return the settings for another app or process that shares this one's data and cookies."""
    url = app.config["DATABASE_URL"].render_as_string(hide_password=False)
    keys = {"SECRET_KEY": app.config["SECRET_KEY"], "DATA_KEYS": ",".join(app.config["DATA_KEYS"])}
    return config.for_throwaway_data(url, Path(app.config["DATA_DIR"])) | keys


def _switches_of(app):
    """A feature that is off adds no pages, so these are needed before the app is built."""
    return {
        name: "true" for name, on in app.config.items() if name.startswith("ALLOW_") and on is True
    }
