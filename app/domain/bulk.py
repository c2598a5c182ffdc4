"""Keeps the record of a bulk action: its rows, how far it has come, and what was refused.

The record is written in the same transactions as the rows' changes. So after a crash, a run goes on
where it was, and no row is worked twice. docs/bulk-actions.md is the manual.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import timedelta
from functools import partial
from uuid import UUID, uuid4

from sqlalchemy import Select, select

from app.domain import batches, on_behalf, resources, samples
from app.domain.changes.values import last_recorded_name
from app.domain.errors import Refusal
from app.domain.operations import exclusively, if_possible, lock, transaction
from app.domain.paging import count_up_to
from app.domain.resources import Resource
from app.domain.text import fit
from app.i18n import _, number, translate
from app.models import TenantModel, User, db, now, references
from app.models.bulk import BulkRefusal, BulkRun
from app.tenancy import Actor
from app.tenancy.permissions import BUILT_IN_ROLES, OWNER

MAX_ROWS = 100_000
MAX_RUNNING = 5  # for one member
MAX_REASON = 1000  # characters
KEEP = timedelta(days=7)

DELETE = "delete"
RESTORE = "restore"
ERASE = "erase"

Item = tuple[int, UUID]  # a position in the run's `row_ids`, and the id that is there


class _Overtaken(Exception):
    """The run has been stopped, or another process has taken it further."""


def refuse_too_many(count: int) -> None:
    if count > MAX_ROWS:
        message = _(
            "One action takes up to %(most)s rows. Narrow the list with a filter.",
            most=number(MAX_ROWS),
        )
        raise Refusal(message)


def start(
    actor: Actor,
    resource: str,
    action: str,
    ids: Sequence[UUID],
    *,
    entered: dict[str, list[str]],
    parent_id: UUID | None,
    list_query: str,
) -> BulkRun:
    """Record a run. Queue its task in the same transaction."""
    refuse_too_many(len(ids))
    with exclusively(actor):
        if count_up_to(runs_of(actor).where(BulkRun.is_running), MAX_RUNNING) >= MAX_RUNNING:
            raise Refusal(_("Several of your actions are still running. Wait for one to end."))
        run = BulkRun(
            id=uuid4(),
            actor_id=actor.id,
            started_by=on_behalf.remember(actor),
            resource=resource,
            parent_id=parent_id,
            list_query=list_query,
            action=action,
            entered=entered,
            row_ids=[str(each) for each in ids],
            total=len(ids),
            expires_at=now() + KEEP,
        )
        db.session.add(run)
        db.session.flush()
    return run


def start_undo(actor: Actor, run: BulkRun) -> BulkRun:
    """Record a run that restores what this one has deleted, the last row first."""
    nothing_to_undo = Refusal(_("There is nothing to undo."))
    if not can_be_undone(run):
        raise nothing_to_undo
    refused = set(db.session.scalars(select(BulkRefusal.row_id).filter_by(run_id=run.id)))
    tried = [UUID(each) for each in run.row_ids[: run.tried]]
    deleted = [each for each in reversed(tried) if each not in refused]
    with exclusively(actor):
        if run.undo_id:  # another request has come first
            raise nothing_to_undo
        undo = start(
            actor,
            run.resource,
            RESTORE,
            deleted,
            entered={},
            parent_id=run.parent_id,
            list_query=run.list_query,
        )
        run.undo_id = undo.id
    return undo


def can_be_undone(run: BulkRun) -> bool:
    return run.action == DELETE and run.succeeded > 0 and not (run.is_running or run.undo_id)


def advance(run: BulkRun, resource: Resource, work: Callable[[UUID], None]) -> None:
    """Call `work` with the id of each row that has not been tried yet, and record the outcomes."""
    ids = run.row_ids
    items = ((position, UUID(ids[position])) for position in range(run.tried, len(ids)))
    with suppress(_Overtaken):
        batches.take(items, lambda item: work(item[1]), partial(_record, run.id, resource))


def stop(run: BulkRun, because: str) -> None:
    """End a run early. The rows that it has changed so far stay changed."""
    with transaction():
        present = lock(BulkRun, run.id)
        if present and present.is_running:
            present.stopped_because = translate(because)
            _end(present)


def note_as_seen(run: BulkRun) -> None:
    """Record that the result has been shown, so that the list no longer points to it."""
    if not (run.is_running or run.is_seen):
        with if_possible():
            run.is_seen = True


def runs_of(actor: Actor) -> Select[BulkRun]:
    """Select the actor's own runs. Nobody else may see them."""
    return select(BulkRun).where(BulkRun.actor_id == actor.id, BulkRun.expires_at > now())


def refusals_of(run: BulkRun) -> Select[BulkRefusal]:
    return select(BulkRefusal).filter_by(run_id=run.id).order_by(BulkRefusal.position)


def rows_by_id(resource: Resource, ids: Sequence[UUID]) -> dict[UUID, TenantModel]:
    """Return those of these rows that the resource's list shows now."""
    query = resource.query().where(resource.model.id.in_(ids))
    return {row.id: row for row in db.session.scalars(query).unique()}


def _record(run_id: UUID, resource: Resource, outcomes: list[batches.Outcome[Item, None]]) -> None:
    run = lock(BulkRun, run_id)
    if run is None or not run.is_running or run.tried != outcomes[0].item[0]:
        raise _Overtaken  # which undoes the work of this batch

    refused = {each.item: each.refusal for each in outcomes if each.refusal}
    rows = rows_by_id(resource, [row_id for _position, row_id in refused]) if refused else {}
    for (position, row_id), refusal in refused.items():
        entry = BulkRefusal(
            run_id=run.id,
            position=position,
            row_id=row_id,
            row_name=fit(_name_of(run, row_id, rows.get(row_id)), 200),
            reason=fit(translate(_reason(resource, refusal)), MAX_REASON),
            expires_at=run.expires_at,
        )
        db.session.add(entry)
    run.tried += len(outcomes)
    run.refused += len(refused)
    if run.tried == run.total:
        _end(run)


def _name_of(run: BulkRun, row_id: UUID, row: TenantModel | None) -> str:
    if row:
        return translate(str(row))
    # A row that stays in the trash is in no query.
    return last_recorded_name(row_id) if run.action in (RESTORE, ERASE) else ""


def _reason(resource: Resource, refusal: Refusal) -> str:
    """Name the field too, since the message was written to stand beside it."""
    for field in resource.writable:
        if refusal.field in (field.name, field.attribute):
            return _("%(field)s: %(message)s", field=field.label, message=refusal.message)
    return refusal.message


def _end(run: BulkRun) -> None:
    run.is_running = False
    run.entered = {}


@samples.adjust(BulkRun)
def _make_the_sample_a_delete(values: samples.Values, source: samples.Samples) -> None:
    """The first sample has yet to delete a row. The second has ended, and can be undone."""
    user = db.session.get_one(User, source.rows["users"]["id"])
    values.update(
        actor_id=user.id,
        started_by=on_behalf.remember(Actor.member(user, BUILT_IN_ROLES[OWNER])),
        action=DELETE,
        row_ids=[str(uuid4())],
        total=1,
        tried=0 if values.get("is_running", True) else 1,
        parent_id=None,
        undo_id=None,
    )
    top_level = [each for each in resources.every() if not each.parent]
    if top_level:
        row = source.row(references.table_of(top_level[0].model))
        values.update(resource=top_level[0].name, row_ids=[str(row["id"])])
