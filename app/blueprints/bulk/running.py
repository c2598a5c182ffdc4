"""Carries a run out: in its request if it has few rows, and otherwise in a task."""

from datetime import timedelta
from functools import partial
from uuid import UUID

from werkzeug.datastructures import MultiDict

from app.domain import bulk, on_behalf, outbox, resources
from app.domain.paging import PER_PAGE
from app.i18n import _
from app.models import db
from app.models.bulk import BulkRun
from app.web.bulk import Action, find_action

MAX_AT_ONCE = PER_PAGE
RESCUE_AFTER = timedelta(minutes=1)


def queue(run: BulkRun) -> None:
    """Queue the run's task. A run of few rows needs it only if its request dies."""
    delay = RESCUE_AFTER if run.total <= MAX_AT_ONCE else timedelta()
    task = _carry_out_later.enqueue_in(delay, str(run.id))
    task.topic = run.topic


def carry_out_if_few(run: BulkRun) -> None:
    if run.total <= MAX_AT_ONCE:
        _carry_out(run)
        db.session.refresh(run)


def action_of(run: BulkRun) -> Action | None:
    """Return None if the resource or the action has been removed since the run began."""
    resource = resources.named(run.resource)
    return find_action(resource, run.action) if resource else None


@outbox.task(
    "bulk.carry_out",
    max_attempts=10,
    priority=outbox.Priority.BULK,
    atomic=False,
    sees_everything="it takes on the sight of whoever began the run",
)
def _carry_out_later(bulk_run_id: str) -> None:
    run = db.session.get(BulkRun, UUID(bulk_run_id))
    if run and run.is_running:
        _carry_out(run)


def _carry_out(run: BulkRun) -> None:
    only_deletes = run.action in (bulk.DELETE, bulk.ERASE)
    try:
        with on_behalf.of(run.started_by, despite_read_only=only_deletes):
            action = action_of(run)
            if action is None or not action.is_offered():
                bulk.stop(run, _("This action is no longer open to you."))
                return
            work = partial(action.work, entered=MultiDict(run.entered))
            bulk.advance(run, action.resource, work)
    except on_behalf.NoLongerAllowed as refusal:
        bulk.stop(run, refusal.message)
