"""Declares amounts of money, and the one column in which a row keeps their currency."""

from dataclasses import dataclass
from typing import Any, Unpack

from sqlalchemy import (
    Column,
    ColumnElement,
    FromClause,
    Numeric,
    String,
    Table,
    event,
    exists,
    or_,
    select,
    true,
)
from sqlalchemy.engine.default import DefaultExecutionContext
from sqlalchemy.orm import MappedColumn, Mapper, mapped_column

from app.i18n.currencies import MOST_DECIMALS
from app.models import references
from app.models.fields.declaration import INFO_KEY, Declaration
from app.models.fields.values import Number, Options, column_for
from app.models.organizations import Organization
from app.models.tenant import TenantModel

# Together with the decimals, these are the 15 digits that SQLite's floats hold exactly.
MAX_DIGITS = 12
MONEY = Numeric(MAX_DIGITS + MOST_DECIMALS, MOST_DECIMALS)


def money(
    label: str,
    *,
    minimum: Number | None = None,
    maximum: Number | None = None,
    total: bool = True,
    **options: Unpack[Options],
) -> Any:
    """Declare an exact amount of money. The model also gets the column `currency`."""
    declared = Declaration(
        kind="money", label=label, minimum=minimum, maximum=maximum, has_total=total, **options
    )
    return _Money(declared)


def currency() -> MappedColumn[str]:
    """Declare the column `currency`, for a model whose only amounts are computed."""

    def of_new_row(context: DefaultExecutionContext) -> str:
        return _currency_of_new_row(declared.column.table, context)

    info = {"currency": True, "is_companion": True}
    declared = mapped_column(String(3), nullable=False, default=of_new_row, info=info)
    return declared


def has_currency(table: Table) -> bool:
    return "currency" in table.c and "currency" in table.c.currency.info


def is_money(column: Any) -> bool:
    declared = getattr(column, "info", {}).get(INFO_KEY)
    return declared is not None and declared.kind == "money"


def money_columns(table: Table) -> list[Column[Any]]:
    return [column for column in table.columns if is_money(column)]


def line_reference(table: Table) -> references.Reference | None:
    """Return the reference to the row whose lines this table holds, if it holds lines."""
    for reference in references.of(table):
        if is_line_of(reference.column):
            return reference
    return None


def references_of_lines(table: Table) -> list[references.Reference]:
    """Return the references by which lines with amounts belong to this table's rows."""
    found = [each for each in references.to(table) if is_line_of(each.column)]
    return [each for each in found if has_currency(each.table)]


def holds_an_amount(table: Table, rows: FromClause) -> ColumnElement[bool]:
    """Return the condition that a row of the table, or of an alias, has an amount or has lines.

    If all the table's amounts are computed, that is true of every row.
    """
    ways: list[ColumnElement[bool]] = []
    for column in money_columns(table):
        ways.append(rows.c[column.key].is_not(None))
    for reference in references_of_lines(table):
        lines = reference.table.alias()
        is_own = lines.c.organization_id == rows.c.organization_id
        is_its_line = lines.c[reference.column.key] == rows.c.id
        ways.append(exists().where(is_own, is_its_line).correlate_except(lines))
    return or_(*ways) if ways else true()


def is_line_of(column: Column[Any]) -> bool:
    return getattr(column.info.get("reference"), "is_line", False)


@dataclass(frozen=True)
class _Money:
    """Turns into a column, and gives the model a currency. related.py explains `__set_name__`."""

    declared: Declaration

    def __set_name__(self, model: type[TenantModel], name: str) -> None:
        setattr(model, name, column_for(self.declared, MONEY))
        if "currency" not in vars(model):
            model.currency = currency()


@event.listens_for(TenantModel, "after_mapper_constructed", propagate=True)
def _share_currency_with_parent(mapper: Mapper[Any], model: type) -> None:
    """Give the parent of lines a currency, which holds for all of them."""
    table = mapper.local_table
    if mapper.single or not isinstance(table, Table):
        return
    if money_columns(table):
        _require_own_currency(table)
    if not has_currency(table):
        return
    for column in filter(is_line_of, table.columns):
        parent = column.info["reference"].target
        if "currency" not in references.table_of(parent).c:
            parent.currency = currency()
        _require_own_currency(references.table_of(parent))


def _require_own_currency(table: Table) -> None:
    if not has_currency(table):
        raise TypeError(
            f"The amounts of {table.name} need a column named currency, and it has one of another "
            "kind. Rename that one, or take its line out of the model."
        )


def _currency_of_new_row(table: Table, context: DefaultExecutionContext) -> str:
    """Serve an INSERT statement. A row that the session adds gets it from app.domain.currency."""
    row = context.get_current_parameters()  # type: ignore[no-untyped-call]
    query = select(Organization.currency).where(Organization.id == row["organization_id"])
    if line_of := line_reference(table):
        parents = line_of.target.c
        query = select(parents.currency).where(parents.id == row[line_of.column.name])
    return str(context.connection.execute(query).scalar_one())
