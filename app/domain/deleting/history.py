"""Records an audit event for each row that a delete takes along or changes.

A model's actions are found by the names that the generator gives them: `time_entry.deleted` and
`time_entry.edited` for TimeEntry. If a model has no such action, nothing is recorded for its rows.
The trash adds `time_entry.restored` and `time_entry.erased`.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any
from uuid import UUID

from sqlalchemy import Table, select

from app.domain import audit, changes
from app.domain.changes.shapes import Change, LineChange, Named
from app.domain.changes.values import lines_holding, named
from app.domain.deleting import links
from app.domain.deleting.steps import Step
from app.domain.text import snake_case
from app.i18n import _
from app.models import Membership, TenantModel, db, references
from app.models.erasures import including_deleted
from app.models.fields.authors import is_author
from app.tenancy import Actor

MAX_ROWS_OF_A_MEMBER = 500  # for each reference. Their leaving is one transaction.
TRASH_SENTENCES = {"restored": _("restored {target}"), "erased": _("erased {target} for good")}


def record(actor: Actor, step: Step, root: Named) -> None:
    """Record a step's events. Call it before the step is taken, while the rows have their names.

    `root` is the row that somebody has deleted.
    """
    if not step.erases:
        _record_cleared_references(actor, step, root)
        return
    for held in links.lists_through(step.reference):
        _record_shortened_lists(actor, step, held, root)
    record_deletes(actor, step.reference.table, step.ids)


def record_leaving(actor: Actor, member: Membership) -> None:
    """Record events for the newest rows that refer to a member, who is about to be deleted.

    A row that they are the author of gets none, since it goes on naming them.
    """
    for reference in references.to(references.table_of(Membership)):
        if is_author(reference.column):
            continue
        table = reference.table
        theirs = select(table.c.id).where(
            table.c.organization_id == member.organization_id, reference.column == member.id
        )
        newest = theirs.order_by(table.c.created_at.desc()).limit(MAX_ROWS_OF_A_MEMBER)
        if ids := db.session.scalars(newest).all():
            record(actor, Step(reference, ids), named(member))


def record_restores(actor: Actor, table: Table, ids: Sequence[UUID]) -> None:
    """Record an event for each of these rows that is back."""
    action = trash_action(table, "restored")
    for row in _load_rows(table, ids):
        audit.record(actor, action, row)


def record_lengthened_lists(actor: Actor, step: Step, held: links.HeldList) -> None:
    """Record that the step's pairs are entries of their lists again."""
    model = references.model_of(held.table)
    by_row = {}
    for row_id, regained in _lost_rows(step, held.holder_column, None).items():
        by_row[row_id] = changes.of_field(model, held.name, added=regained)
    record_edits(actor, held.table, held.name, by_row)


def declare_trash_actions(table: Table) -> None:
    """Declare them for a resource, so that filters and webhooks offer them. The owner's stay."""
    if find_action(table, "deleted"):
        for verb in TRASH_SENTENCES:
            action = trash_action(table, verb)
            audit.ACTIONS[action.name] = action


def trash_action(table: Table, verb: str) -> audit.Action:
    """Return the action "restored" or "erased".

    Whoever may see a row's delete may see its restore. An erasure is never for everyone.
    """
    deleted = find_action(table, "deleted")
    for_everyone = verb == "restored" and deleted is not None and deleted.for_everyone
    usual = audit.Action(_action_name(table, verb), TRASH_SENTENCES[verb], for_everyone)
    return find_action(table, verb) or usual


def record_deletes(actor: Actor, table: Table, ids: Sequence[Any]) -> None:
    action = find_action(table, "deleted")
    if action is None:
        return
    with including_deleted():
        for row in _load_rows(table, ids):
            audit.record(actor, action, row)


def record_edits(actor: Actor, table: Table, name: str, by_row: Mapping[UUID, Change]) -> None:
    """Record that each of these rows has had a change to the field `name`, if the row stays."""
    model = references.model_of(table)
    action = find_action(table, "edited")
    if action is None:
        _record_edits_of_lines(actor, table, by_row)
        return
    staying = db.session.scalars(select(model.id).where(model.id.in_(by_row))).all()
    with including_deleted():  # a row's name may be made from what it is about to lose
        for row in _load_rows(table, staying):
            audit.record(actor, action, row, changed=changes.Changes.of({name: by_row[row.id]}))


def find_action(table: Table, verb: str) -> audit.Action | None:
    return audit.ACTIONS.get(_action_name(table, verb))


def _record_cleared_references(actor: Actor, step: Step, root: Named) -> None:
    table = step.reference.table
    name = step.reference.column.name
    model = references.model_of(table)
    by_row = {}
    for row_id, lost in _lost_rows(step, "id", root).items():
        by_row[row_id] = changes.of_field(model, name, old=lost[0])
    record_edits(actor, table, name, by_row)


def _record_shortened_lists(actor: Actor, step: Step, held: links.HeldList, root: Named) -> None:
    model = references.model_of(held.table)
    by_row = {}
    for row_id, lost in _lost_rows(step, held.holder_column, root).items():
        by_row[row_id] = changes.of_field(model, held.name, removed=lost)
    record_edits(actor, held.table, held.name, by_row)


def _lost_rows(step: Step, holder_column: str, root: Named | None) -> dict[UUID, list[Named]]:
    """Return the deleted rows that the step is about, by the id of the row that loses them."""
    table = step.reference.table
    query = select(table.c[holder_column], step.reference.column).where(table.c.id.in_(step.ids))
    pairs = db.session.execute(query).all()
    with including_deleted():
        targets = _load_rows(step.reference.target, [target_id for _holder, target_id in pairs])
        names = {target.id: named(target) for target in targets}
    if root:
        names[UUID(root.id)] = root
    lost = defaultdict(list)
    for holder_id, target_id in pairs:
        lost[holder_id].append(names[target_id])
    return lost


def _record_edits_of_lines(actor: Actor, table: Table, by_row: Mapping[UUID, Change]) -> None:
    """Lines have no events of their own, so a change to one is an edit of its parent."""
    lines = lines_holding(references.model_of(table))
    if lines is None:
        return
    by_parent = defaultdict(list)
    with including_deleted():
        for line in _load_rows(table, list(by_row)):
            change = LineChange(what="changed", name=named(line).name, changes=[by_row[line.id]])
            by_parent[references.parent_id_of(line)].append(change)
    edits: dict[Any, Change] = {}
    for parent_id, changed_lines in by_parent.items():
        edits[parent_id] = changes.of_field(lines.model, lines.name, lines=changed_lines)
    record_edits(actor, references.table_of(lines.model), lines.name, edits)


def _action_name(table: Table, verb: str) -> str:
    return f"{snake_case(references.model_of(table).__name__)}.{verb}"


def _load_rows(table: Table, ids: Sequence[Any]) -> Sequence[TenantModel]:
    model = references.model_of(table)
    return db.session.scalars(select(model).where(model.id.in_(ids))).unique().all()
