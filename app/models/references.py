"""Which tenant tables refer to which, as their `tenant_reference`s declare."""

from typing import Any, NamedTuple, cast
from uuid import UUID

from sqlalchemy import Column, Select, Table, inspect, or_, select

from app.models.base import Base, Model
from app.models.tenant import TenantModel


class Reference(NamedTuple):
    """A column that holds the id of a row of the target."""

    column: Column[Any]
    target: Table
    cascades: bool

    @property
    def table(self) -> Table:
        """The table that does the referring."""
        return self.column.table


def of(table: Table) -> list[Reference]:
    """Return the references that this table has to others, in the order of their columns' names."""
    found = []
    for key in table.foreign_key_constraints:
        if "column" in key.info:
            column = table.c[key.info["column"]]
            found.append(Reference(column, key.referred_table, cascades=bool(key.ondelete)))
    return sorted(found, key=lambda reference: reference.column.name)


def to(target: Table) -> list[Reference]:
    """Return the references that any table has to this one."""
    found = []
    for table in target.metadata.tables.values():
        found += [reference for reference in of(table) if reference.target is target]
    return found


def to_parent(table: Table) -> Reference | None:
    """Return the reference to the row that this table's rows belong to, and are deleted with."""
    return next((reference for reference in of(table) if reference.cascades), None)


def parent_id_of(row: Model) -> UUID | None:
    """Return the id of the row that this one belongs to, if there is one."""
    if not isinstance(row, TenantModel):
        return None
    reference = to_parent(table_of(type(row)))
    if reference is None:
        return None
    attribute = inspect(type(row)).get_property_by_column(reference.column).key
    return cast(UUID | None, getattr(row, attribute))


def table_of(model: type[TenantModel]) -> Table:
    return cast(Table, inspect(model).local_table)


def place_of(column: Column[Any]) -> str:
    """Return the name under which other tables store something about a column."""
    return f"{column.table.name}.{column.name}"


def table_named(name: str) -> Table | None:
    """Return the table of this name, if a model has it."""
    for mapper in Base.registry.mappers:
        table = table_of(mapper.class_)
        if table.name == name:
            return table
    return None


def model_of(table: Table) -> type[TenantModel]:
    """Return the table's model. With single-table inheritance, that is the base class."""
    for mapper in Base.registry.mappers:
        if mapper.local_table is table and not mapper.single:
            return cast(type[TenantModel], mapper.class_)
    raise LookupError(f"No model has the table {table.name}.")


def with_those_below(table: Table, ids: Select[Any]) -> Select[Any]:
    """Select these ids and, in a table that cascades to itself, those of their descendants."""
    columns = [each.column for each in of(table) if each.cascades and each.target is table]
    if not columns:
        return ids
    top = table.alias()
    found = select(top.c.organization_id, top.c.id).where(top.c.id.in_(ids)).cte(recursive=True)
    child = table.alias()
    is_below = or_(*(child.c[column.name] == found.c.id for column in columns))
    children = select(child.c.organization_id, child.c.id).where(
        child.c.organization_id == found.c.organization_id, is_below
    )
    return select(found.union(children).c.id)
