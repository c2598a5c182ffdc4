"""Keeps a row as it is while a state locks it, even if the code that changes it forgets to ask.

Each flush compares its changes with the state that is stored, under the database's lock on the
row. So of an edit and a step at one moment, either the edit is saved first, or it is refused.
app/domain/deleting/locked.py guards against deletes.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple
from uuid import UUID

from sqlalchemy import (
    Column,
    ColumnElement,
    Connection,
    Table,
    event,
    false,
    inspect,
    or_,
    select,
    update,
)
from sqlalchemy.orm import ONETOMANY, Session, SessionTransaction

from app.domain.errors import Refusal
from app.i18n import _, english_or, joined
from app.models import TenantModel, db, fields, references
from app.models.fields.state_fields import state_columns
from app.models.naming import humanize

OPEN_ROWS = "open_rows"  # the key in the session's `info`

_is_guarding = ContextVar("is_guarding", default=True)


class Locked(Refusal):
    """A state has locked the row that was to be changed or deleted."""


class Lock(NamedTuple):
    """Why a row is locked, and the fields that can still be changed."""

    state: str
    editable: list[fields.Field]

    def allows(self, name: str) -> bool:
        """Say whether a field can be changed. Its attribute, such as "client_id", works too."""
        return any(is_name_of(field, name) for field in self.editable)

    @property
    def reason(self) -> str:
        state = in_a_sentence(self.state)
        if not self.editable:
            return _(
                "This is locked, because it is marked as %(state)s. "
                "It cannot be changed or deleted.",
                state=state,
            )
        return _(
            "This is locked, because it is marked as %(state)s. "
            "Only these can still be changed: %(fields)s.",
            state=state,
            fields=joined(", ", [field.label for field in self.editable]),
        )


class Part(NamedTuple):
    """Says that a table's rows are the lines, or the pairs of a list, of rows that can lock."""

    column: Column[Any]  # holds the id of the row that they are a part of
    field: fields.Field  # that row's field


def lock_of(row: object) -> Lock | None:
    """Return the lock on a row as it has been loaded, or None if it has none."""
    model: Any = type(row)
    return lock_for(model, {name: getattr(row, name) for name in fields.workflows(model)})


def is_locked(row: object) -> bool:
    return lock_of(row) is not None


def is_editable(row: object) -> bool:
    """Say whether any of the row's fields can be changed."""
    lock = lock_of(row)
    return lock is None or bool(lock.editable)


def lock_for(model: type[TenantModel], states: Mapping[Any, str]) -> Lock | None:
    """Return the lock on a row that has these states. If several lock it, all of them hold."""
    lock = None
    for name, workflow in fields.workflows(model).items():
        if states[name] not in workflow.locked:
            continue
        editable = [fields.get(model, each) for each in workflow.editable]
        if lock:
            editable = [field for field in editable if lock.allows(field.name)]
        lock = Lock(states[name], editable)
    return lock


def is_locked_in(table: Table, name: str | None) -> ColumnElement[bool]:
    """Return the condition that a state locks this field of a row. None stands for all of it."""
    model = references.model_of(table)
    conditions = []
    for column, workflow in state_columns(table).items():
        editable = [fields.get(model, each) for each in workflow.editable]
        if not (name and any(is_name_of(field, name) for field in editable)):
            conditions.append(column.in_(workflow.locked))
    return or_(false(), *conditions)


def is_name_of(field: fields.Field, name: str) -> bool:
    """Say whether this is the field's name, or that of an attribute which holds its value."""
    is_its_column = field.target is not None and name == f"{field.name}_id"
    return is_its_column or name in (field.name, field.attribute)


def in_a_sentence(state: str) -> str:
    """Return a state's name for the middle of a sentence. A catalogue knows it as a heading."""
    return english_or(state.replace("_", " "), humanize(state))


@contextmanager
def unguarded() -> Iterator[None]:
    """Let the block set states and change locked rows. It is for seeds, tests and data fixes."""
    db.session.flush()
    token = _is_guarding.set(False)
    try:
        yield
        db.session.flush()
    finally:
        _is_guarding.reset(token)


def is_guarding() -> bool:
    return _is_guarding.get()


def open_rows(session: Session) -> set[UUID]:
    """Return the rows that this transaction has made or moved, and so may go on to change."""
    ids: set[UUID] = session.info.setdefault(OPEN_ROWS, set())
    return ids


@cache
def can_lock(table: Table) -> bool:
    return any(workflow.locked for workflow in state_columns(table).values())


@cache
def parts_in(table: Table) -> list[Part]:
    """Say of which rows that can lock the table's rows are a part. For most tables, of none."""
    parts = []
    for reference in references.of(table):
        if not (reference.cascades and can_lock(reference.target)):
            continue
        holder = references.model_of(reference.target)
        for field in fields.of(holder).values():
            if field.kind not in ("lines", "refs"):
                continue
            pairs = inspect(holder).relationships[field.name].synchronize_pairs
            if any(column is reference.column for _own, column in pairs):
                parts.append(Part(reference.column, field))
    return parts


def stored_locks(
    connection: Connection, model: type[TenantModel], ids: Collection[UUID]
) -> dict[UUID, Lock]:
    """Keep these rows from taking a step until the commit, and return the locks that they have."""
    table = references.table_of(model)
    is_wanted = table.c.id.in_(ids)
    connection.execute(update(table).where(is_wanted).values(created_at=table.c.created_at))
    states = [inspect(model).columns[name].label(name) for name in fields.workflows(model)]
    locks = {}
    for stored in connection.execute(select(table.c.id, *states).where(is_wanted)).mappings():
        if lock := lock_for(model, dict(stored)):
            locks[stored["id"]] = lock
    return locks


# It goes first, since it is no use to hear what else is wrong with a change to a locked row.
@event.listens_for(Session, "before_flush", insert=True)
def _refuse_changes(session: Session, *_more: object) -> None:
    if not is_guarding():
        return
    changes: dict[type[TenantModel], dict[UUID, set[str]]] = defaultdict(dict)
    for model, row_id, name in _changes_in(session):
        if row_id is not None and row_id not in open_rows(session):
            changes[model].setdefault(row_id, set()).add(name)
    for model, names_by_id in changes.items():
        for row_id, lock in stored_locks(session.connection(), model, list(names_by_id)).items():
            if not all(lock.allows(name) for name in names_by_id[row_id]):
                raise Locked(lock.reason)


def _changes_in(session: Session) -> Iterator[tuple[type[TenantModel], UUID | None, str]]:
    """Yield the model, the id and the field of each waiting change to a row that can lock."""
    changed = [row for row in session.dirty if session.is_modified(row)]
    for row in changed:
        if isinstance(row, TenantModel) and can_lock(references.table_of(type(row))):
            for name in _changed_names(row):
                yield type(row), row.id, name
    for row in (*session.new, *changed, *session.deleted):
        if isinstance(row, TenantModel):
            for part in parts_in(references.table_of(type(row))):
                for holder_id in _holders_of(row, part):
                    yield part.field.model, holder_id, part.field.name


def _changed_names(row: TenantModel) -> Iterator[str]:
    """Name what has changed, apart from the states, and the lists of rows that refer to it."""
    state = inspect(row)
    model = type(row)
    for attribute in state.attrs:
        name = attribute.key
        if name in fields.workflows(model) or not attribute.history.has_changes():
            continue
        related = state.mapper.relationships.get(name)
        if related and related.direction is ONETOMANY and fields.get(model, name).kind != "lines":
            continue
        yield name


def _holders_of(row: TenantModel, part: Part) -> list[UUID | None]:
    """Return the ids of the row that this is a part of, and of any that it is taken from."""
    state = inspect(row)
    name = state.mapper.get_property_by_column(part.column).key
    ids = [getattr(row, name), *state.attrs[name].history.deleted]
    holder = vars(row).get(name.removesuffix("_id"))  # the flush has yet to copy its id
    if holder is not None:
        ids.append(holder.id)
    return ids


@event.listens_for(Session, "after_flush")
def _open_new_rows(session: Session, _context: object) -> None:
    """Let a transaction finish a row that it has made, even if its first state locks it."""
    for row in session.new:
        if isinstance(row, TenantModel) and fields.workflows(type(row)):
            open_rows(session).add(row.id)


@event.listens_for(Session, "after_transaction_end")
def _close_rows(session: Session, ended: SessionTransaction) -> None:
    if ended.parent is None:
        session.info.pop(OPEN_ROWS, None)
