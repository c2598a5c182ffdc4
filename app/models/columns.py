"""Columns of a tenant model that do more than hold a value."""

from collections.abc import Iterable
from functools import cache
from typing import Any, Self, overload
from uuid import UUID

from sqlalchemy import (
    Column,
    Connection,
    Executable,
    String,
    UniqueConstraint,
    Uuid,
    bindparam,
    case,
    event,
    func,
    inspect,
    select,
)
from sqlalchemy.engine.default import DefaultExecutionContext
from sqlalchemy.orm import Mapped, MappedColumn, Mapper, mapped_column

from app.models.base import db
from app.models.engine import upsert
from app.models.tenant import TenantModel, current_organization_id
from app.models.visibility import EVERYONE


class SequenceCounter(TenantModel):
    """The last number that a `sequence()` has given in one organization.

    A unique column of text has one too, which app/domain/unique_texts.py advances at each change.
    """

    __tablename__ = "sequence_counters"
    __table_args__ = (UniqueConstraint("organization_id", "name"),)
    __restricted__ = True
    __visible_to__ = EVERYONE

    name: Mapped[str] = mapped_column(String(200))  # as tickets.number
    last: Mapped[int]


def sequence() -> MappedColumn[int]:
    """Return a column that numbers its rows 1, 2, 3 within each organization.

    A number is never given twice, even after a delete, so inserts wait for each other's commit.
    A row may bring its own, as an imported one does, and the count then goes on above that.
    Make the column unique together with organization_id.
    """

    def next_number(context: DefaultExecutionContext) -> int:
        return _take_next_number(declared.column, context)

    declared: MappedColumn[int] = mapped_column(default=next_number, info={"sequence": True})
    return declared


def tree_parent() -> MappedColumn[Any]:
    """Return a column for a reference to the same model, in which `assign` refuses a circle."""
    return mapped_column(info={"tree": True})


class IdsOf:
    """A many-to-many relationship as a list of ids, for forms and the API to read and set."""

    def __init__(self, relationship: str) -> None:
        self.relationship = relationship

    @overload
    def __get__(self, row: None, model: type) -> Self: ...
    @overload
    def __get__(self, row: TenantModel, model: type) -> list[UUID]: ...
    def __get__(self, row: TenantModel | None, model: type) -> Self | list[UUID]:
        if row is None:
            return self
        return sorted(each.id for each in getattr(row, self.relationship))

    def __set__(self, row: TenantModel, ids: Iterable[UUID]) -> None:
        target: Any = inspect(type(row)).relationships[self.relationship].mapper.class_
        wanted = list(ids)
        found = db.session.scalars(_rows_by_id(target), {"ids": wanted}).all() if wanted else []
        setattr(row, self.relationship, list(found))


@cache
def _rows_by_id(model: type[TenantModel]) -> Executable:
    return select(model).where(model.id.in_(bindparam("ids", expanding=True)))


@event.listens_for(TenantModel, "before_insert", propagate=True)
def _count_own_numbers(mapper: Mapper[Any], connection: Connection, row: TenantModel) -> None:
    """Raise the counter to a number that a row brings, so that it is not given after a delete."""
    for name, column in _sequences_of(mapper).items():
        if (number := getattr(row, name)) is not None:
            owner = row.organization_id or current_organization_id()
            statement = _statement_to_raise(column, connection.dialect.name)
            connection.execute(statement, {"owner": owner, "number": number})


@cache
def _sequences_of(mapper: Mapper[Any]) -> dict[str, Column[int]]:
    columns = mapper.columns.items()
    return {name: column for name, column in columns if getattr(column, "info", {}).get("sequence")}


@cache
def _statement_to_raise(column: Column[int], dialect: str) -> Executable:
    insert = upsert(SequenceCounter).values(
        organization_id=bindparam("owner", type_=Uuid()),
        name=f"{column.table.name}.{column.name}",
        last=bindparam("number"),
    )
    number = insert.excluded["last"]
    last = SequenceCounter.last
    return insert.on_conflict_do_update(
        index_elements=["organization_id", "name"],
        set_={"last": case((number > last, number), else_=last)},
    )


def _take_next_number(column: Column[int], context: DefaultExecutionContext) -> int:
    """Advance the counter, past the table's highest number too: rows may have been imported."""
    row = context.get_current_parameters()  # type: ignore[no-untyped-call]
    advance = _statement_to_advance(column, context.dialect.name)
    return int(context.connection.execute(advance, {"owner": row["organization_id"]}).scalar_one())


@cache
def _statement_to_advance(column: Column[int], dialect: str) -> Executable:
    """Build it once, which takes longer than running it. Each database has its own `upsert`."""
    owner = bindparam("owner", type_=Uuid())
    is_own = column.table.c.organization_id == owner
    highest = select(column).where(is_own).order_by(column.desc()).limit(1).scalar_subquery()
    insert = upsert(SequenceCounter).values(
        organization_id=owner,
        name=f"{column.table.name}.{column.name}",
        last=func.coalesce(highest, 0) + 1,
    )
    after_highest = insert.excluded["last"]
    last = SequenceCounter.last
    advance = insert.on_conflict_do_update(
        index_elements=["organization_id", "name"],
        set_={"last": case((after_highest > last, after_highest), else_=last + 1)},
    )
    return advance.returning(last)
