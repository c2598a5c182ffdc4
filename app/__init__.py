"""Builds the app. Wiring only: the rules are in app/domain and the pages in app/blueprints."""

import os
from collections.abc import Mapping
from pathlib import Path

from flask import Flask
from flask_bootstrap import Bootstrap5
from flask_migrate import Migrate
from flask_wtf import CSRFProtect

import config
from app import blueprints, commands
from app.domain import references, worker
from app.models import db, engine
from app.tenancy import access, gate, guards
from app.web import authentication, console, errors, hosts, logs, security, templating
from app.web.api import bearers

MIGRATIONS = Path(__file__).parent.parent / "migrations"


def create_app(environ: Mapping[str, str] = os.environ) -> Flask:
    app = hosts.App(__name__)
    app.config.update(config.load(environ))

    db.init_app(app)
    with app.app_context():
        engine.configure(db.engine)
        guards.install(db.engine)
    references.install()
    Migrate(app, db, str(MIGRATIONS))
    Bootstrap5(app)

    # These run before each request, in this order. The gate comes before the CSRF check, so that
    # no outsider's upload is ever read.
    worker.init_app(app)
    security.init_app(app)
    hosts.init_app(app)
    console.init_app(app)
    bearers.init_app(app)
    gate.init_app(app)
    CSRFProtect(app)

    authentication.init_app(app)
    errors.init_app(app)
    logs.init_app(app)
    templating.init_app(app)
    blueprints.init_app(app)
    commands.init_app(app)
    app.extensions["create_app"] = create_app  # the tenancy check builds a second app with it

    access.check_routes(app)
    return app
