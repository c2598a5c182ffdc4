"""Holds each ORM statement to what the present reader may see, and keeps the session in step."""

from functools import cache
from typing import Any
from uuid import UUID

from sqlalchemy import (
    BindParameter,
    ColumnClause,
    ColumnElement,
    Table,
    Uuid,
    bindparam,
    column,
    event,
    inspect,
    select,
    true,
)
from sqlalchemy.orm import ORMExecuteState, Session
from sqlalchemy.orm.attributes import instance_state

from app.models import TenantModel, references
from app.models.criteria import Criteria
from app.models.readers import Reader, Sight, current_reader
from app.tenancy import memory
from app.tenancy.visibility.conditions import Conditions, Row

IDS_AT_ONCE = 2000

_SIGHTS: dict[str, Sight] = {}  # by their labels


def expunge_hidden(session: Session) -> list[TenantModel]:
    """Take the rows that the present reader may not see out of the session, and return them."""
    hidden: list[TenantModel] = []
    for model, by_id in _loaded_rows(session, current_reader()).items():
        ids = list(by_id)
        for start in range(0, len(ids), IDS_AT_ONCE):
            some = ids[start : start + IDS_AT_ONCE]
            seen = set(session.scalars(select(model.id).where(model.id.in_(some))))
            hidden += [by_id[row_id] for row_id in some if row_id not in seen]
    for row in hidden:
        if row in session:  # a line goes with its parent
            session.expunge(row)
    return hidden


def forget_related(session: Session, old: Reader | None) -> None:
    """Have each row load its relationships and totals again, without the old reader's criteria."""
    for row in session.identity_map.values():
        if old:
            memory.drop_options(instance_state(row), _criteria_for(old.sight))
        memory.expire_related(session, row, even_references=True)


@event.listens_for(Session, "do_orm_execute")
def _leave_out_hidden(execution: ORMExecuteState) -> None:
    reader = current_reader()
    if reader is None:
        return
    criteria = _criteria_for(reader.sight)
    if criteria.is_missing_from(execution):
        execution.statement = execution.statement.options(*criteria.options)


@event.listens_for(Session, "after_flush")
def _keep_in_hand(session: Session, _context: object) -> None:
    reader = current_reader()
    if reader is None:
        return
    for row in (*session.dirty, *session.new):
        if isinstance(row, TenantModel) and references.table_of(type(row)) in reader.tables:
            reader.in_hand[row.__tablename__] = row.id


@cache
def _criteria_for(sight: Sight) -> Criteria:
    # SQLAlchemy tells the uses of one lambda apart only by the SQL that it encloses.
    label: ColumnClause[Any] = column(f"sight_{sight.is_guest}_{sorted(sight.permissions)}")
    _SIGHTS[label.name] = sight
    return Criteria(lambda model: _is_seen(model, label))


def _is_seen(model: Any, label: ColumnClause[Any]) -> ColumnElement[bool]:
    if inspect(model, raiseerr=False) is None:  # SQLAlchemy tries the rule on TenantModel itself
        return true()
    return Conditions(_SIGHTS[label.name], MEMBER_ID, _id_in_hand).is_seen(Row.of_model(model))


def _member_id() -> UUID | None:
    reader = current_reader()
    return reader.member_id if reader else None


# A cached statement serves every reader of one sight, because it asks for these as it runs.
MEMBER_ID = bindparam("reading_member", callable_=_member_id, type_=Uuid())


@cache
def _id_in_hand(table: Table) -> BindParameter[Any]:
    def find() -> UUID | None:
        reader = current_reader()
        return reader.in_hand.get(table.name) if reader else None

    return bindparam(f"{table.name}_in_hand", callable_=find, type_=Uuid())


def _loaded_rows(
    session: Session, reader: Reader | None
) -> dict[type[TenantModel], dict[UUID, TenantModel]]:
    """Return the session's rows that may be hidden from the reader, by their model and id."""
    found: dict[type[TenantModel], dict[UUID, TenantModel]] = {}
    if reader is None:
        return found
    for row in session.identity_map.values():
        if isinstance(row, TenantModel) and references.table_of(type(row)) in reader.tables:
            (row_id,) = inspect(row).identity or ()  # `id` may have expired
            found.setdefault(type(row), {})[row_id] = row
    return found
