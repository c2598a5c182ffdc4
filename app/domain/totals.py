"""Adds up the rows of a list. Amounts in different currencies are never added to each other."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from sqlalchemy import ColumnElement, Select, String, cast, select

from app.domain.paging import count_up_to
from app.models import TenantModel, db, exact, fields
from app.models.fields import Figure
from app.models.fields.computing import formula_of, type_of
from app.models.fields.formulas import MIXED, Formula
from app.models.references import Reference
from app.tenancy import current_organization_id, organization_in_scope

# A column that is itself a total has to read the rows below the list's, on every page of the list.
MAX_ROWS_UNDER_TOTALS = 50_000  # of any one table

Sums = dict[str | None, Decimal]  # by currency


def of(query: Select[Any], names: Iterable[str]) -> dict[str, list[Figure]]:
    """Add up those of the fields that have a total, over all the rows that the query finds.

    A field gets one figure for each currency.
    """
    model = query.column_descriptions[0]["entity"]
    summed = [name for name in names if fields.get(model, name).has_total]
    if not summed:
        return {}
    sums = _add_up(query, model, {name: formula_of(model, name) for name in summed})
    return {name: _figures(model, name, sums[name, None]) for name in summed}


def by_group(query: Select[Any], name: str, group: ColumnElement[Any]) -> dict[Any, list[Figure]]:
    """Add up one field for each value that `group`, such as a column, has among the rows."""
    model = query.column_descriptions[0]["entity"]
    sums = _add_up(query, model, {name: formula_of(model, name)}, group)
    return {value: _figures(model, name, each) for (_name, value), each in sums.items()}


def zero(model: type[TenantModel], name: str) -> list[Figure]:
    """Return the field's total over no rows."""
    return _figures(model, name, {})


def slow_among(query: Select[Any], names: Iterable[str]) -> list[str]:
    """Name the fields that are made of totals over more rows than a page should read unasked."""
    model = query.column_descriptions[0]["entity"]
    paths_by_name = {name: formula_of(model, name).paths for name in names}
    every_path = {path for paths in paths_by_name.values() for path in paths}
    slow_paths = {path for path in every_path if _leads_to_too_many(query, model, path)}
    return [name for name, paths in paths_by_name.items() if paths & slow_paths]


def _leads_to_too_many(
    query: Select[Any], model: type[TenantModel], path: tuple[Reference, ...]
) -> bool:
    """Count the query's rows, then those that refer to them, and so on down the path."""
    ids = query.with_only_columns(model.id, maintain_column_froms=True).order_by(None)
    levels = [ids]
    for reference in path:
        rows = reference.table.alias()
        is_own = rows.c.organization_id == current_organization_id()
        above = select(ids.cte().c.id)  # unlike subqueries, these do not nest in the SQL
        ids = select(rows.c.id).where(is_own, rows.c[reference.column.key].in_(above))
        levels.append(ids)
    most = MAX_ROWS_UNDER_TOTALS
    return any(count_up_to(level, most + 1) > most for level in levels)


def _add_up(
    query: Select[Any],
    model: type[TenantModel],
    formulas: dict[str, Formula],
    group: ColumnElement[Any] | None = None,
) -> dict[tuple[str, Any], Sums]:
    """Return the sums by field and group. Its one query has a row for each group and currency."""
    columns = [] if group is None else [group.label("its group")]
    for name, formula in formulas.items():
        columns.append(formula.value.label(name))
        if formula.currencies:
            columns.append(formula.currency.label(f"{name} currency"))
    # Without the id, a query with DISTINCT would count equal values once.
    chosen = query.with_only_columns(model.id, *columns, maintain_column_froms=True)
    rows = chosen.order_by(None).subquery()
    keys = [column for column in rows.c if column.key.endswith((" currency", " group"))]
    totals = [cast(exact.sum_of(rows.c[name]), String).label(name) for name in formulas]

    sums: dict[tuple[str, Any], Sums] = defaultdict(lambda: defaultdict(Decimal))
    for found in db.session.execute(select(*totals, *keys).group_by(*keys)).mappings():
        for name in formulas:
            so_far = sums[name, found.get("its group")]
            currency = found.get(f"{name} currency")
            so_far[currency] = exact.CONTEXT.add(so_far[currency], Decimal(found[name] or 0))
    return sums


def _figures(model: type[TenantModel], name: str, sums: Sums) -> list[Figure]:
    sql_type = type_of(model, name)
    if fields.get(model, name).kind != "money":
        return [Figure.of(sums.get(None, 0), None, sql_type)]
    if MIXED in sums:  # a row's own total is mixed, so no currency's part would be whole
        return [Figure.of(None, MIXED, sql_type)]

    usual = organization_in_scope().currency
    by_currency: dict[str, Decimal] = defaultdict(Decimal)
    for currency, amount in sums.items():  # a total of nothing has no currency
        by_currency[currency or usual] = exact.CONTEXT.add(by_currency[currency or usual], amount)
    shown = [currency for currency in sorted(by_currency) if by_currency[currency]]
    if not shown:
        shown = list(by_currency) if len(by_currency) == 1 else [usual]
    return [Figure.of(by_currency[currency], currency, sql_type) for currency in shown]
