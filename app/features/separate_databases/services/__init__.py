"""Joins this feature's parts to the app."""

from flask import Flask

import config
from app.features.separate_databases import settings
from app.features.separate_databases.services import fence, finding, watching
from app.models import databases, db


def add_to_app(app: Flask) -> None:
    answers = databases.Others(
        others=finding.others,
        of_organization=finding.of_organization,
        with_account=finding.with_account,
        organization_with=finding.organization_with,
        member_counts=finding.member_counts,
        with_due_tasks=watching.with_due_tasks,
    )
    databases.register_others(app, answers)
    with app.app_context():
        fence.install(db.engine, app, database=None)
        if not settings.is_possible() and any(settings.root().glob(f"*/{settings.FILE}")):
            raise config.SettingsError(
                f"The organizations in {settings.root()} need {settings.NEEDS_SUBDOMAINS}"
            )
