"""A second app on the test's database, with blueprints that only a test has."""

from pathlib import Path

import pytest

import config
from app import create_app
from app.models import db


@pytest.fixture(scope="session")
def extra_apps():
    apps = {}
    yield apps
    for app in apps.values():
        with app.app_context():
            db.engine.dispose()


@pytest.fixture
def app_with(app, extra_apps):
    """`app_with(bp)` has the settings that `app` has at the time."""

    def build(*blueprints):
        if (key := (app, *blueprints)) not in extra_apps:
            extra_apps[key] = create_app(environ_of(app))
            for blueprint in blueprints:
                extra_apps[key].register_blueprint(blueprint)
        extra_apps[key].config.update(app.config)
        extra_apps[key].extensions.pop("hosts", None)
        return extra_apps[key]

    return build


def environ_of(app):
    """For another process that is to share the app's database and cookies."""
    url = app.config["DATABASE_URL"].render_as_string(hide_password=False)
    keys = {"SECRET_KEY": app.config["SECRET_KEY"], "DATA_KEYS": ",".join(app.config["DATA_KEYS"])}
    return config.for_throwaway_data(url, Path(app.config["DATA_DIR"])) | keys
