"""Builds the app. Wiring only: the rules are in app/domain and the pages in app/blueprints."""

import os
from collections.abc import Mapping

from flask import Flask
from flask_bootstrap import Bootstrap5

import config
from app import commands, discovery
from app.adapters import public_http, storage
from app.domain import outbox
from app.domain.upkeep import cascades, worker
from app.domain.upkeep.migration_state import MIGRATIONS as MIGRATIONS
from app.models import databases, db, engine
from app.tenancy import access, gate, guards, postgresql, unguarded
from app.tenancy.visibility import tables as visibility_tables
from app.web import (
    authentication,
    error_reports,
    errors,
    handed_away,
    hosts,
    languages,
    lifetime,
    logs,
    registration,
    security,
    static_files,
    templating,
    visitors,
    writes,
)
from app.web.application import App

# Importing a module declares its tables, settings, permissions, tasks and jobs.
discovery.layer_modules("models")
discovery.layer_modules("domain")
discovery.modules_named("models")  # all of them, before a form or a schema reads their fields
discovery.layer_modules("blueprints")
discovery.folder_modules()


def create_app(environ: Mapping[str, str] = os.environ) -> Flask:
    app = App(__name__)
    app.config.update(config.load(environ))

    registration.add_templates(app)
    db.init_app(app)
    with app.app_context():
        engine.make_folder(db.engine)
        engine.configure(db.engine)
        guards.install(db.engine)
        if app.config["APP_ENV"] == "production" and not app.config["ALLOW_RLS_BYPASS"]:
            postgresql.refuse_bypassing_role(db.engine)
    cascades.install()
    public_http.init_app(app, current_customer=outbox.present_scope)
    storage.init_app(app, present_url=databases.storage_url)
    Bootstrap5(app)

    # These run before each request, in this order. The gate comes before the CSRF check, so that
    # no outsider's upload is ever read.
    lifetime.init_app(app)
    logs.init_app(app)
    languages.init_app(app)
    worker.init_app(app)
    security.init_app(app)
    hosts.init_app(app)
    gate.init_app(app)
    visitors.init_app(app)
    security.csrf.init_app(app)
    writes.init_app(app)

    authentication.init_app(app)
    errors.init_app(app)
    handed_away.init_app(app)
    error_reports.init_app(app)
    static_files.init_app(app)
    templating.init_app(app)
    registration.add_blueprints(app)
    commands.init_app(app)
    lifetime.refuse_stray_teardowns(app)
    app.extensions["create_app"] = create_app  # the tenancy check builds a second app with it

    access.check_routes(app)
    with app.app_context():
        visibility_tables.check_declarations()
    for warning in unguarded.warnings().values():
        app.logger.warning(warning)
    return app
