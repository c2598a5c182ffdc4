"""Moves a row from one state to another, and sees to it that nothing else does.

    with transaction():
        changed = states.move(invoice, "status", "sent")
        audit.record(actor, MARKED_SENT, invoice, changed=changed)

locked_rows.py keeps the rows that a state locks. docs/states.md is the manual.
"""

from uuid import UUID

from sqlalchemy import ColumnElement, Table, UpdateBase, and_, event, func, inspect, select
from sqlalchemy.orm import ORMExecuteState, Session
from werkzeug.exceptions import NotFound

from app.domain import locked_rows
from app.domain.changes import Changes, Snapshot
from app.domain.errors import Refusal
from app.domain.locked_rows import Locked, in_a_sentence, is_editable, is_locked, unguarded
from app.domain.operations import lock
from app.i18n import _
from app.models import AuditEvent, Membership, TenantModel, db, fields, references

__all__ = [
    "AlreadyMarked",
    "Locked",
    "StateError",
    "expect",
    "is_editable",
    "is_locked",
    "move",
    "unguarded",
    "version_of",
]

# The keys in the `info` that SQLAlchemy keeps for a row.
EXPECTED = "expected_version"
MOVED = "moved_to"

HOW_TO_BYPASS = "For a seed, a test or a data fix, write `with states.unguarded():`."


class StateError(RuntimeError):
    """Code has tried to get past the steps or the locks. It is always a bug, never bad input."""


class AlreadyMarked(Refusal):
    """The row is in the state that the step leads to. `actor_id` says who has put it there."""

    def __init__(self, message: str, state: str, actor_id: UUID | None = None) -> None:
        super().__init__(message)
        self.state = state
        self.actor_id = actor_id


def move(row: TenantModel, name: str, target: str) -> Changes:
    """Take the step that leads the state field `name` to `target`, or raise a `Refusal`.

    Call it inside a transaction, before the step's rule. From then until the commit, nobody else
    can change the row, what the rule reads is fresh, and it may change the row even if that is
    locked. The step is refused if the state is no longer the one that the row was loaded with.
    """
    model = type(row)
    workflow = fields.workflows(model).get(name)
    if workflow is None or not workflow.sources_of(target):
        raise StateError(f"{model.__name__}.{name} has no step that leads to {target!r}.")
    loaded = getattr(row, name)
    _lock_and_reread(row)

    present = getattr(row, name)
    if present == target:
        raise _already_marked(row, name)
    if present != loaded or not _is_as_expected(row, name):
        message = _(
            "Someone has marked it as %(state)s in the meantime, so nothing has been changed.",
            state=in_a_sentence(present),
        )
        raise Refusal(message)
    if target not in workflow.targets_of(present):
        message = _(
            "It cannot be marked as %(target)s while it is marked as %(state)s.",
            target=in_a_sentence(target),
            state=in_a_sentence(present),
        )
        raise Refusal(message)

    before = Snapshot(row, [name])
    setattr(row, name, target)
    inspect(row).info[MOVED] = (name, target)
    locked_rows.open_rows(db.session()).add(row.id)
    return before.changes()


def version_of(row: TenantModel, name: str) -> str:
    """Return a text that changes with every step, even once a circle of steps has led back."""
    steps_taken = db.session.scalar(select(func.count(AuditEvent.id)).where(_is_step(row, name)))
    return f"{name}:{getattr(row, name)}:{steps_taken}"


def expect(row: TenantModel, version: str) -> None:
    """Have the row's next step refused, unless `version_of` then still gives this version."""
    inspect(row).info[EXPECTED] = version


def _lock_and_reread(row: TenantModel) -> None:
    """Lock the row. Whatever else has been loaded may have changed while we waited for that."""
    db.session.flush()
    row_id = row.id
    for loaded in db.session.identity_map.values():
        if isinstance(loaded, TenantModel):
            db.session.expire(loaded)
    if lock(type(row), row_id) is None:
        raise NotFound
    if row not in db.session:
        raise StateError(f"Load this {type(row).__name__} again. Its session has ended.")


def _is_as_expected(row: TenantModel, name: str) -> bool:
    expected = inspect(row).info.get(EXPECTED, "")
    if not expected.startswith(f"{name}:"):
        return True
    del inspect(row).info[EXPECTED]
    return bool(expected == version_of(row, name))


def _already_marked(row: TenantModel, name: str) -> AlreadyMarked:
    state = getattr(row, name)
    steps = select(AuditEvent.actor_id).where(_is_step(row, name))
    latest = db.session.execute(steps.order_by(AuditEvent.created_at.desc()).limit(1)).first()
    if latest is None:
        message = _("It is already marked as %(state)s.", state=in_a_sentence(state))
        return AlreadyMarked(message, state)
    message = _("Someone has already marked it as %(state)s.", state=in_a_sentence(state))
    return AlreadyMarked(message, state, latest.actor_id)


def _is_step(row: TenantModel, name: str) -> ColumnElement[bool]:
    """Return the condition that an event is about the row, and lists the field as changed."""
    listed = ", " + AuditEvent.details["changed"].as_string() + ","
    return and_(AuditEvent.target_id == row.id, listed.contains(f", {name},", autoescape=True))


@event.listens_for(Session, "before_flush", insert=True)
def _refuse_states_set_directly(session: Session, *_more: object) -> None:
    for row in (*session.new, *session.dirty):
        if not (isinstance(row, TenantModel) and fields.workflows(type(row))):
            continue
        moved = inspect(row).info.pop(MOVED, None)
        if row.id not in locked_rows.open_rows(session):  # its step has been rolled back
            moved = None
        if locked_rows.is_guarding():
            _check_states(row, moved)


def _check_states(row: TenantModel, moved: tuple[str, str] | None) -> None:
    state = inspect(row)
    for name, workflow in fields.workflows(type(row)).items():
        for value in state.attrs[name].history.added:
            is_start = state.pending and value in (None, workflow.initial)
            if not is_start and (name, value) != moved:
                raise StateError(
                    f"A new {type(row).__name__} has the {name} {workflow.initial!r}, and only a "
                    "step changes that. Call the step's service, which calls `states.move`. "
                    f"{HOW_TO_BYPASS}"
                )


@event.listens_for(Session, "do_orm_execute")
def _refuse_bulk_statements(execution: ORMExecuteState) -> None:
    """Refuse a statement such as `update(Invoice)`, whose rows no flush would ever see."""
    statement = execution.statement
    if not (isinstance(statement, UpdateBase) and locked_rows.is_guarding()):
        return
    if type(statement.table) is Table:  # a statement on a model has a subclass here
        return
    entity = statement.entity_description.get("entity")
    if entity is None:
        return
    model = inspect(entity).mapper.class_
    if issubclass(model, TenantModel) and _needs_the_flush(model, execution.is_delete):
        raise StateError(
            f"A bulk statement on {model.__name__} would get past states and their locks. "
            f"Load the rows, and change each through its service. {HOW_TO_BYPASS}"
        )


def _needs_the_flush(model: type[TenantModel], is_delete: bool) -> bool:
    table = references.table_of(model)
    if is_delete:
        return model is not Membership and _cascades_to_a_lock(table, set())
    return bool(fields.workflows(model) or locked_rows.parts_in(table))


def _cascades_to_a_lock(table: Table, seen: set[Table]) -> bool:
    if locked_rows.can_lock(table) or locked_rows.parts_in(table):
        return True
    seen.add(table)
    below = [each.table for each in references.to(table) if each.cascades]
    return any(_cascades_to_a_lock(each, seen) for each in below if each not in seen)
