"""Cuts the ties between a row in the trash and other rows, and mends them when it is restored.

A tie is a row that goes along, an entry of a many-to-many list, or an optional reference. The
marker hides the first two, so cutting them only records their events. A reference is cleared.
Each cut is noted, so a task can stop anywhere, and a restore undoes exactly what has been done.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple
from uuid import UUID

from sqlalchemy import ColumnElement, Select, Table, and_, delete, exists, insert, inspect, select
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import aliased

from app.domain import locked_rows, outbox
from app.domain.deleting import history, links, markers
from app.domain.deleting.effects import AffectedRows
from app.domain.deleting.steps import Step
from app.domain.errors import Refusal
from app.domain.operations import assign, give_way, lock, transaction
from app.models import Organization, db, references
from app.models.erasures import PendingErasure, including_deleted, is_unmarked
from app.models.references import Reference
from app.models.trash import CutTie
from app.tenancy import Actor, current_organization_id

TIES_IN_A_PIECE = 200  # a piece is what one transaction cuts or mends
COST_OF_A_REFERENCE = 4  # setting one again is an edit with all its checks, so it counts as several
IDS_AT_ONCE = 20_000  # that a task reads ahead
REREAD = {"populate_existing": True}


class Ties(NamedTuple):
    """The rows of one table that are tied to a deleted row in the same way."""

    table: Table
    reference: Reference | None  # None for rows that go along
    ids: Select[Any]

    @property
    def place(self) -> str:
        return references.place_of(self.reference.column) if self.reference else self.table.name


def cut_soon(marker: PendingErasure, affected: AffectedRows) -> None:
    """Cut what fits in one piece, and leave the rest to a task."""
    room = TIES_IN_A_PIECE
    for ties in _ties_of(marker, affected):
        ids = _uncut(marker, ties, room + 1)
        if len(ids) > room:
            marker.is_untying = True
        elif ids:
            _cut(marker, ties, ids)
            room -= len(ids)
    if marker.is_untying:
        cut_remaining.enqueue()


@outbox.task(
    "deleting.cut_ties",
    priority=outbox.Priority.BULK,
    atomic=False,
    sees_everything="it follows every reference",
)
def cut_remaining() -> None:
    unfinished = select(PendingErasure).filter_by(is_untying=True)
    for marker in db.session.scalars(unfinished.order_by(PendingErasure.created_at)).all():
        cut_in_pieces(marker)


def cut_in_pieces(marker: PendingErasure) -> None:
    table = references.table_named(marker.table_name)
    every = list(_ties_of(marker, AffectedRows(table, [marker.id]))) if table is not None else []
    for ties in every:
        while ids := _uncut(marker, ties, IDS_AT_ONCE):
            for start in range(0, len(ids), TIES_IN_A_PIECE):
                give_way()
                with transaction():
                    if not markers.hold(marker):
                        return
                    _cut(
                        marker,
                        ties,
                        _still_tied(marker, ties, ids[start : start + TIES_IN_A_PIECE]),
                    )
                outbox.pause_if_needed()
    with transaction():
        if markers.hold(marker):
            marker.is_untying = False


def mend_soon(actor: Actor, root_id: UUID) -> None:
    """Mend what fits in one piece, and leave the rest to a task."""
    if not _mend_a_piece(actor, root_id):
        mend_remaining.enqueue(str(root_id), markers.actor_as_json(actor))


@outbox.task(
    "deleting.mend_ties",
    priority=outbox.Priority.BULK,
    atomic=False,
    sees_everything="it follows every reference",
)
def mend_remaining(root_id: str | None = None, restored_by: dict[str, Any] | None = None) -> None:
    """Mend the ties of one restored row or, without arguments, of each that has any left."""
    actor = markers.actor_from_json(restored_by or {})
    restored = select(CutTie.root_id).except_(select(PendingErasure.id))
    for each_id in [UUID(root_id)] if root_id else db.session.scalars(restored).all():
        is_done = False
        while not is_done:
            give_way()
            with transaction():
                lock(Organization, current_organization_id())  # against a second worker
                is_deleted_again = db.session.scalar(select(exists(_marker_of(each_id))))
                is_done = is_deleted_again or _mend_a_piece(actor, each_id)
            outbox.pause_if_needed()


def _marker_of(root_id: UUID) -> Select[UUID]:
    return select(PendingErasure.id).filter_by(id=root_id)


def _ties_of(marker: PendingErasure, affected: AffectedRows) -> Iterator[Ties]:
    def is_earlier(other: Any) -> ColumnElement[bool]:
        return and_(other.created_at <= marker.created_at, other.root_id != marker.id)

    def not_deleted_before(table: Table, *conditions: ColumnElement[bool]) -> Select[Any]:
        model = references.model_of(table)
        return select(model.id).where(*conditions, is_unmarked(model, is_earlier))

    for table, ids in affected.deleted.items():
        if affected.has_others_in(table) and history.find_action(table, "deleted"):
            others = not_deleted_before(table, table.c.id.in_(ids), table.c.id != marker.id)
            yield Ties(table, None, others)
        for reference in affected.references_to(table):
            if any(links.lists_through(reference)):
                pairs = not_deleted_before(reference.table, reference.column.in_(ids))
                yield Ties(reference.table, reference, pairs)
    for reference, ids in affected.remaining_references():
        if reference.column.nullable:
            yield Ties(reference.table, reference, ids)


def _is_noted(marker: PendingErasure, ties: Ties, row_id: Any) -> ColumnElement[bool]:
    """Return the condition that a row's events are recorded. A cleared reference needs none."""
    return exists().where(
        CutTie.organization_id == marker.organization_id,
        CutTie.row_id == row_id,
        CutTie.place == ties.place,
        CutTie.root_id == marker.id,
        CutTie.cleared_id.is_(None),
    )


def _uncut(marker: PendingErasure, ties: Ties, most: int) -> Sequence[UUID]:
    uncut = ties.ids.where(~_is_noted(marker, ties, ties.ids.selected_columns.id))
    with including_deleted():
        return db.session.scalars(uncut.limit(most)).all()


def _still_tied(marker: PendingErasure, ties: Ties, ids: Sequence[UUID]) -> Sequence[UUID]:
    """Leave out those that another worker has cut, or somebody has pointed elsewhere, meanwhile."""
    table = ties.table
    query = select(table.c.id).where(table.c.id.in_(ids), ~_is_noted(marker, ties, table.c.id))
    if ties.reference:
        target = aliased(references.model_of(ties.reference.target))
        is_deleted = exists().where(target.id == ties.reference.column, ~is_unmarked(target))
        query = query.where(is_deleted).with_for_update(of=table)
    with including_deleted():
        return db.session.scalars(query).all()


def _cut(marker: PendingErasure, ties: Ties, ids: Sequence[UUID]) -> None:
    actor = markers.actor_from_json(marker.deleted_by)
    cleared: dict[UUID, UUID] = {}
    if ties.reference is None:
        history.record_deletes(actor, ties.table, ids)
    else:
        step = Step(ties.reference, ids)
        history.record(actor, step, markers.root_of(marker))
        if not step.erases:
            cleared = _clear(step, ties.place)
    same = {"root_id": marker.id, "place": ties.place}
    notes = [{**same, "row_id": row_id, "cleared_id": cleared.get(row_id)} for row_id in ids]
    if notes:
        db.session.execute(insert(CutTie), notes)


def _clear(step: Step, place: str) -> dict[UUID, UUID]:
    """Clear the references, and return what each has held."""
    table = step.reference.table
    held = select(table.c.id, step.reference.column).where(table.c.id.in_(step.ids))
    cleared = dict(db.session.execute(held).all())
    # These rows have been given another reference since an earlier one of theirs was cleared.
    db.session.execute(delete(CutTie).where(CutTie.row_id.in_(step.ids), CutTie.place == place))
    step.take()
    return cleared


def _mend_a_piece(actor: Actor, root_id: UUID) -> bool:
    """Mend as many ties as fit in one transaction. Return True if none remain."""
    found = db.session.scalars(select(CutTie).filter_by(root_id=root_id).limit(TIES_IN_A_PIECE))
    by_place = defaultdict(list)
    cost = 0
    for tie in found.all():
        if cost < TIES_IN_A_PIECE:
            by_place[tie.place].append(tie)
            cost += COST_OF_A_REFERENCE if tie.cleared_id else 1
    for place, ties in sorted(by_place.items()):
        tie_ids = [tie.id for tie in ties]
        _mend(actor, place, {tie.row_id: tie.cleared_id for tie in ties})
        db.session.execute(delete(CutTie).where(CutTie.id.in_(tie_ids)))
    return cost < TIES_IN_A_PIECE


def _mend(actor: Actor, place: str, cleared_ids: dict[UUID, UUID | None]) -> None:
    table_name, _dot, column_name = place.partition(".")
    table = references.table_named(table_name)
    if table is None:
        return
    if not column_name:
        history.record_restores(actor, table, list(cleared_ids))
    for reference in references.of(table):
        if reference.column.name == column_name and reference.cascades:
            _list_again(actor, Step(reference, list(cleared_ids)))
        elif reference.column.name == column_name:
            _refer_again(actor, reference, cleared_ids)


def _list_again(actor: Actor, step: Step) -> None:
    """Record the entries that are back in their lists. A list that is locked by now loses them."""
    pairs = step.reference.table
    for held in links.lists_through(step.reference):
        holder_id = pairs.c[held.holder_column]
        if locked_rows.can_lock(held.table):
            is_locked = locked_rows.is_locked_in(held.table, held.name)
            has_lock = exists().where(held.table.c.id == holder_id, is_locked)
            locked = select(pairs.c.id).where(pairs.c.id.in_(step.ids), has_lock)
            Step(step.reference, db.session.scalars(locked).all()).take()
        history.record_lengthened_lists(actor, step, held)


def _refer_again(actor: Actor, reference: Reference, cleared_ids: dict[UUID, UUID | None]) -> None:
    """Set each reference that is still empty, unless a lock or another rule forbids it by now."""
    model = references.model_of(reference.table)
    name = inspect(model).get_property_by_column(reference.column).key
    empty = select(model).where(model.id.in_(cleared_ids), reference.column.is_(None))
    by_row = {}
    with including_deleted():
        found = db.session.scalars(empty.with_for_update(of=model), execution_options=REREAD)
        for row in found.unique().all():
            with suppress(Refusal, IntegrityError):
                with db.session.begin_nested():
                    changed = assign(row, {name: cleared_ids[row.id]})
                by_row[row.id] = changed.by_name[name]
    history.record_edits(actor, reference.table, name, by_row)
