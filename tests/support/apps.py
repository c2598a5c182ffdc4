"""An app with other settings, for a feature that is off by default."""

from functools import cache

from flask import current_app

import config
from app import create_app
from app.models import db


def with_settings(shared_app, tmp_path_factory, **settings):
    """For a fixture that overrides `shared_app`. It uses the same database as every other test."""

    @cache
    def get(database):
        with shared_app(database).app_context():
            engine, url = db.engine, current_app.config["DATABASE_URL"].render_as_string(False)
        app = create_app(config.for_throwaway_data(url, tmp_path_factory.mktemp("app")) | settings)
        with app.app_context():
            db.engines[None] = engine  # with the statements that it has compiled
        return app

    return get
