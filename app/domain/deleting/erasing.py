"""Erases deleted rows for good, a piece at a time, so that no other writer waits long."""

from collections.abc import Iterator, Sequence
from uuid import UUID

from sqlalchemy import ColumnElement, Select, Table, UniqueConstraint, delete, or_, select

from app.domain import audit, locked_rows, outbox, signals, stand_ins
from app.domain.changes.values import named
from app.domain.deleting import history, markers, steps, ties
from app.domain.deleting.effects import AffectedRows
from app.domain.operations import delete_some, give_way, transaction
from app.i18n import _
from app.models import OutboxTask, TenantModel, db, now, references
from app.models.erasures import PendingErasure, including_deleted
from app.models.trash import CutTie, DisplacedValue
from app.tenancy import Actor, across_organizations, current_organization_id

ROWS_IN_A_PIECE = 200  # a piece is what one transaction erases
MAX_STEPS_IN_A_PIECE = 20  # even a step of one row costs a few statements
MARKERS_AT_ONCE = 1000

# It takes a step whenever it is asked for its next item, and yields the step's number of rows.
Work = Iterator[int]


def erase_soon(actor: Actor, row: TenantModel, affected: AffectedRows) -> None:
    """Erase a row that has no trash: now if one piece is enough, and otherwise in a task."""
    # The rows of an earlier delete may still require this one, so it has to wait for them.
    earlier = select(PendingErasure.id).filter_by(kept_until=None).limit(1)
    has_to_wait = db.session.scalar(earlier) is not None
    marker = markers.add(actor, row, affected, named(row).name)
    if has_to_wait or not _take_a_piece(_erasure_of(marker)):
        free_unique_values(affected.table, row.id)
        if row in db.session:
            db.session.expunge(row)
        erase_due.enqueue()


def erase_early(marker: PendingErasure) -> None:
    """Erase a row whose time in the trash has just been ended: now, or else in a task."""
    if marker.is_untying or not _take_a_piece(_erasure_of(marker)):
        erase_due.enqueue()


def free_unique_values(table: Table, row_id: UUID) -> None:
    """Displace a deleted row's unique values, so that even a plain INSERT can use them again.

    Any other, such as a child's or a required reference, is displaced when a new row wants it.
    """
    keys = [each.columns for each in table.constraints if isinstance(each, UniqueConstraint)]
    keys += [index.columns for index in table.indexes if index.unique]
    chosen = set()
    for key in keys:
        own = [column for column in key if column.name != "organization_id"]
        texts = [column for column in own if stand_ins.is_free_text(column)]
        if texts or len(own) == 1:
            chosen.add((texts or own)[0])
    for column in chosen:
        is_never_reused = column.primary_key or column.info.get("sequence")
        if not (is_never_reused or column.foreign_keys):
            stand_ins.displace(row_id, column, wanted=())


@outbox.task(
    "deleting.erase",
    priority=outbox.Priority.BULK,
    atomic=False,
    sees_everything="it follows every reference",
)
def erase_due() -> None:
    """Erase what the organization has deleted and no trash keeps, the oldest first."""
    obstacles: dict[UUID, steps.StillRequired] = {}
    due = select(PendingErasure).where(*_is_due()).order_by(PendingErasure.created_at)
    while found := db.session.scalars(
        due.where(PendingErasure.id.not_in(obstacles)).limit(MARKERS_AT_ONCE)
    ).all():
        for marker in found:
            if marker.is_untying:  # so that the audit log and webhooks miss no row
                ties.cut_in_pieces(marker)
        work = _erasures_of(found, obstacles)
        is_done = False
        while not is_done:
            give_way()
            with transaction():
                is_done = _take_a_piece(work)
            outbox.pause_if_needed()
    for obstacle in obstacles.values():
        raise obstacle  # so that the task is tried again


@signals.housekeeping_starting.connect
def _queue_tasks(_sender: None) -> None:
    """Queue a task for each organization that has work for it.

    This ends a row's time in the trash. It also takes up the work in a copy of an organization,
    which has no tasks.
    """
    marked = select(PendingErasure.organization_id)
    has_marker = select(PendingErasure.id).where(PendingErasure.id == CutTie.root_id).exists()
    with_work: list[tuple[outbox.Task[...], Select[UUID]]] = [
        (erase_due, marked.where(*_is_due())),
        (ties.cut_remaining, marked.where(PendingErasure.is_untying)),
        (ties.mend_remaining, select(CutTie.organization_id).where(~has_marker)),
    ]
    for task, organizations in with_work:
        with_the_task = select(OutboxTask.scope).filter_by(name=task.name)
        with transaction(), across_organizations("rows are erased in every organization"):
            for organization_id in db.session.scalars(organizations.except_(with_the_task)).all():
                queued = task.enqueue()
                queued.scope = organization_id


def _is_due() -> list[ColumnElement[bool]]:
    kept_until = PendingErasure.kept_until
    is_root = PendingErasure.root_id == PendingErasure.id
    return [is_root, or_(kept_until.is_(None), kept_until <= now())]


def _take_a_piece(work: Work) -> bool:
    """Take as many steps as fit in one transaction. Return True if none remain."""
    least_cost_of_a_step = ROWS_IN_A_PIECE // MAX_STEPS_IN_A_PIECE
    cost = 0
    for rows in work:
        cost += max(rows, least_cost_of_a_step)
        if cost >= ROWS_IN_A_PIECE:
            return False
    return True


def _erasures_of(
    found: Sequence[PendingErasure], obstacles: dict[UUID, steps.StillRequired]
) -> Work:
    for marker in found:
        try:
            yield from _erasure_of(marker)
        except steps.StillRequired as error:  # the later deletes need not wait for this one
            obstacles[marker.id] = error
        yield 1


def _erasure_of(marker: PendingErasure) -> Work:
    table = references.table_named(marker.table_name)
    if table is None:  # the table has been dropped since
        markers.remove(marker.id)
        return
    actor = markers.actor_from_json(marker.deleted_by)
    remaining = steps.steps_to_free(table, marker.id)
    is_own = CutTie.organization_id == current_organization_id()
    while markers.hold(marker):  # or else another worker has finished it
        if step := next(remaining, None):
            if marker.kept_until is None:  # the trash has recorded these events already
                history.record(actor, step, markers.root_of(marker))
            step.take()
            yield len(step.ids)
        elif delete_some(references.table_of(CutTie), is_own, CutTie.root_id == marker.id):
            yield ROWS_IN_A_PIECE
        else:
            _erase_root(table, marker)
            return


def _erase_root(table: Table, marker: PendingErasure) -> None:
    """Erase the row that was asked for. It goes through the session, so that listeners run."""
    model = references.model_of(table)
    db.session.execute(delete(DisplacedValue).filter_by(row_id=marker.id))
    markers.remove(marker.id)
    with including_deleted(), locked_rows.unguarded():  # `delete` has seen to the locks
        row = db.session.get(model, marker.id, populate_existing=True)
        if row is None:
            return
        if marker.kept_until and marker.name:
            actor = Actor.system(_("end of its time in the trash"))
            if marker.erased_by:
                actor = markers.actor_from_json(marker.erased_by)
            audit.record(actor, history.trash_action(table, "erased"), row, marker.name)
        db.session.delete(row)
        db.session.flush()
