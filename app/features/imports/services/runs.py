"""Starts, stops and undoes an import, and has the task that does the work.

Each of these changes an import under the organization's lock, which every batch holds too.
"""

from datetime import timedelta
from uuid import UUID

from sqlalchemy import ColumnElement, delete, select

from app.domain import audit, mail, on_behalf, outbox, signals
from app.domain.errors import Refusal
from app.domain.operations import delete_some, exclusively, give_way, lock, transaction
from app.features.imports import reading
from app.features.imports.models import Import, ImportRow, Status
from app.features.imports.services import finding, storing
from app.features.imports.services.importing import Run
from app.features.imports.services.place import Overtaken, Place
from app.features.imports.services.undoing import Undo, may_undo
from app.i18n import _, translate
from app.models import Organization, OutboxTask, db, now, references
from app.tenancy import Actor, across_organizations, checked_with
from app.web.resources import title_of

UNDO_FOR = timedelta(days=30)
CHECKED_AT_ONCE = 100  # a file of up to this many rows is checked in the request
STATUS_AFTERWARDS: dict[Status, Status] = {
    "checking": "checked",
    "importing": "imported",
    "undoing": "undone",
}
STATUS_IF_STOPPED: dict[Status, Status] = {
    "checking": "draft",
    "importing": "imported",
    "undoing": "undone",
}

STARTED = audit.action("import.started", _("started an import into {target}"))
STOPPED = audit.action("import.stopped", _("stopped an import into {target}"))
UNDONE = audit.action("import.undone", _("undid an import into {target}"))


def begin_check(actor: Actor, job: Import, total: int) -> None:
    """Queue a rehearsal of every row, in the open transaction."""
    job.total = total
    _begin_a_run(job)
    job.status = "checking"
    # For a quick check, the task is there in case the request dies.
    _queue(actor, job, timedelta(seconds=30 if _is_quick_to_check(job) else 0))


def check_now_if_quick(job: Import) -> None:
    if _is_quick_to_check(job):
        _work.function(str(job.id))


def start(actor: Actor, job: Import, checked_run: int) -> None:
    """Queue the import itself. `checked_run` is the run whose preview the actor has seen."""
    with exclusively(actor) as actor:
        if job.is_started:  # the button was pressed twice
            return
        if job.status != "checked" or job.run != checked_run:
            raise Refusal(_("The import has just been changed in another tab. Look at it again."))
        _begin_a_run(job)
        job.status = "importing"
        job.expires_at = now() + UNDO_FOR
        _queue(actor, job)
        _record(actor, STARTED, job, file=job.filename, rows=job.total)


def stop(actor: Actor, job: Import) -> None:
    """End the work after the batch in hand. What has been written stays."""
    with exclusively(actor) as actor:
        if not job.is_at_work:
            return
        if job.is_started:
            _record(actor, STOPPED, job)
        job.stopped_because = translate(_("%(name)s has stopped it.", name=actor.name))
        job.status = STATUS_IF_STOPPED[job.status]


def undo(actor: Actor, job: Import) -> None:
    """Queue the undo. It can be tried again for the rows that an earlier one has left."""
    with exclusively(actor) as actor:
        if job.status == "undoing":
            return
        if not is_undoable(job):
            raise Refusal(_("There is nothing to undo now."))
        if not may_undo(job):
            raise Refusal(_("Ask someone who may delete and edit these rows to undo the import."))
        job.status = "undoing"
        job.undo_before = job.total
        job.kept = 0
        _queue(actor, job)
        _record(actor, UNDONE, job, file=job.filename)


def is_undoable(job: Import) -> bool:
    return job.status in ("imported", "undone") and job.undone < job.written


def _is_quick_to_check(job: Import) -> bool:
    if job.total > CHECKED_AT_ONCE:
        return False
    return not reading.refers_to_a_long_list(finding.resource_of(job), reading.Plan(**job.plan))


def _begin_a_run(job: Import) -> None:
    job.run += 1
    job.created = job.updated = job.unchanged = job.refused = 0


def _queue(actor: Actor, job: Import, delay: timedelta = timedelta()) -> None:
    job.worked_for = on_behalf.remember(actor)
    job.stopped_because = None
    # An earlier task that has been given up on would make the page say that this one has failed.
    given_up = delete(OutboxTask).where(OutboxTask.failed_at.is_not(None))
    db.session.execute(given_up.filter_by(topic=job.topic))
    task = _work.enqueue_in(delay, str(job.id))
    task.topic = job.topic


def _record(actor: Actor, action: audit.Action, job: Import, **details: object) -> None:
    audit.record(actor, action, job, title_of(finding.resource_of(job)), **details)


@outbox.task(
    "imports.work",
    max_attempts=10,
    priority=outbox.Priority.BULK,
    atomic=False,
    sees_everything="it takes on the sight of the import's maker",
)
@checked_with(import_id=Import)
def _work(import_id: str) -> None:
    """Go on with whatever the import is at, from the last batch that has been committed."""
    job = db.session.get(Import, UUID(import_id), populate_existing=True)
    if job is None or not job.is_at_work:
        return
    place = Place(job)
    try:
        with on_behalf.of(job.worked_for) as actor, mail.withheld():
            try:
                worker = Undo if job.status == "undoing" else Run
                worker(actor, job, place).go()
                _end(job, place)
            except Refusal as refusal:  # caught in here, where the language is still the person's
                _end(job, place, translate(refusal.message))
    except on_behalf.NoLongerAllowed as refusal:
        _end(job, place, translate(refusal.message, job.worked_for["language"]))
    except Overtaken:
        return
    _delete_rows(job, ImportRow.run < job.run)


def _end(job: Import, place: Place, stopped_because: str | None = None) -> None:
    with transaction():
        lock(Organization, job.organization_id)
        db.session.refresh(job)
        if not place.is_held():
            return
        if job.status == "importing" and not job.left_over:
            storing.remove(job.id)
        next_status = STATUS_IF_STOPPED if stopped_because else STATUS_AFTERWARDS
        job.status = next_status[job.status]
        job.stopped_because = stopped_because


@signals.housekeeping_starting.connect
def _delete_expired(_sender: None) -> None:
    with across_organizations("imports expire in every organization"):
        for job in db.session.scalars(select(Import).where(Import.expires_at < now())).all():
            _delete_rows(job)
            with transaction():
                db.session.execute(delete(Import).filter_by(id=job.id))


def _delete_rows(job: Import, *where: ColumnElement[bool]) -> None:
    """Delete the records of an import's rows, a batch at a time."""
    table = references.table_of(ImportRow)
    its_own = [table.c.organization_id == job.organization_id, table.c.import_id == job.id]
    while True:
        with transaction():
            may_have_more = delete_some(table, *its_own, *where)
        if not may_have_more:
            return
        give_way()
