"""With SEPARATE_DATABASES, moves each new organization as soon as it has been created.

The request or the command that creates it does so at its end. A task makes up for a failure.
"""

import logging
from datetime import timedelta
from functools import partial
from uuid import UUID

import click
from flask import current_app, g, has_request_context
from sqlalchemy import delete

from app.domain import outbox, signals
from app.domain.operations import transaction
from app.features.separate_databases.services import finding, rows
from app.features.separate_databases.services.moving import merging, obstacles, separating
from app.models import Organization, OutboxTask, User, databases, db
from app.models.databases import Database
from app.tenancy import Actor, across_organizations, unchecked

log = logging.getLogger(__name__)

ACTOR = Actor.system("SEPARATE_DATABASES")
MAKING_UP_AFTER = timedelta(minutes=1)


def move_now(organization_id: UUID) -> Database | None:
    """Return its database, or None if it stays in the main one for now."""
    db.session.close()
    try:
        database = _move(organization_id)
    except Exception:
        log.exception("The new organization %s could not be moved yet", organization_id)
        return None
    with transaction(), across_organizations("the task is in no scope"):
        db.session.execute(delete(OutboxTask).filter_by(topic=_topic(organization_id)))
    return database


def copy_account_to_main(user: User) -> None:
    """Let someone whose only account is in the present database create an organization."""
    with rows.connect(None) as main, rows.connect(databases.present()) as own:
        merging.copy_account(own, main, user.id)
        main.commit()


@signals.organization_created.connect
def _plan_move(organization: Organization, **_more: object) -> None:
    if not current_app.config["SEPARATE_DATABASES"]:
        return
    task = _move_later.enqueue_in(MAKING_UP_AFTER, str(organization.id))
    task.scope = None  # a move waits for the organization's own tasks
    task.topic = _topic(organization.id)
    if has_request_context():
        g.setdefault("organizations_to_move", []).append(organization.id)
    elif command := click.get_current_context(silent=True):
        command.call_on_close(partial(move_now, organization.id))


@outbox.task(
    "separate_databases.move", max_attempts=12, atomic=False, priority=outbox.Priority.BULK
)
@unchecked("it would move the organization that is being checked")
def _move_later(organization_id: str) -> None:
    _move(UUID(organization_id))


def _move(organization_id: UUID) -> Database | None:
    place = finding.place_of(organization_id)  # its creation may have been rolled back
    if place is None or (place.state is None and not obstacles.is_in_plan(place)):
        return None
    db.session.close()
    return separating.separate(ACTOR, organization_id)


def _topic(organization_id: UUID) -> str:
    return f"separate:{organization_id}"
