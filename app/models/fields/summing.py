"""Declares totals: the sum of a field over the rows that refer to this one."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from sqlalchemy import (
    Integer,
    Numeric,
    case,
    func,
    inspect,
    select,
    true,
)
from sqlalchemy.orm import aliased

from app.models import exact, references
from app.models.exact import Sql
from app.models.fields import figures
from app.models.fields.amounts import holds_an_amount, is_line_of, is_money
from app.models.fields.computing import TYPES, Derived, formula_of, type_of
from app.models.fields.formulas import MIXED, OWN, Formula, Rewriter
from app.models.tenant import TenantModel
from app.models.visibility import BELOW_A_SEEN_ROW

MAX_DEPTH = 3  # of totals of totals. SQLite cannot parse many more subqueries within each other.


def total(
    label: str,
    of: str,
    *,
    where: Callable[[Any], Any] | None = None,
    by: str | None = None,
    total: bool = True,
    help: str = "",
) -> Any:
    """Declare the sum of a field, such as "invoices.total", over the rows that refer to this one.

    `where` narrows them, as in `lambda invoice: invoice.status != "void"`. `by` names their
    column that refers to this row, if they have several.
    """
    return _Total(label, help, total, of, where, by)


class _Total(Derived):
    def __init__(
        self,
        label: str,
        help: str,
        has_total: bool,
        of: str,
        where: Callable[[Any], Any] | None,
        by: str | None,
    ) -> None:
        super().__init__(label, help, has_total)
        self.total_of = of
        self._table_name, _dot, self._field_name = of.partition(".")
        self.where = where
        self._by = by

    @property
    def kind(self) -> str:
        derived = figures.derived_fields(self._summed_model).get(self._field_name)
        if derived:
            return derived.kind
        column = inspect(self._summed_model).columns[self._field_name]
        if is_money(column):
            return "money"
        return "int" if isinstance(column.type, Integer) else "decimal"

    @property
    def sql_type(self) -> Any:
        summed = type_of(self._summed_model, self._field_name)
        return summed if isinstance(summed, Numeric) else TYPES["int"]

    def build(self, row: Any, known: dict[str, Formula]) -> Formula:
        other = aliased(self._summed_model)
        BELOW_A_SEEN_ROW[inspect(other)] = self._reference.column
        summed = formula_of(other, self._field_name)
        paths = frozenset((self._reference, *below) for below in summed.paths or [()])
        if max(map(len, paths)) > MAX_DEPTH:
            raise self._fault(f"Totals can be nested at most {MAX_DEPTH} deep.")
        conditions = [
            other.organization_id == row.organization_id,
            getattr(other, self._reference.column.key) == row.id,
        ]
        if self.where:
            conditions.append(Rewriter(other, {}).ordinary(self.where(self._summed_model)))

        def over_the_rows(aggregate: Sql, *more: Sql) -> Sql:
            query = select(aggregate).select_from(other).where(*conditions, *more)
            return query.correlate_except(other).scalar_subquery()

        value = func.coalesce(over_the_rows(exact.sum_of(summed.value)), 0)
        if not summed.currencies:
            return Formula(value, {}, paths)
        if is_line_of(self._reference.column) and not summed.may_be_mixed:
            return Formula(value, {OWN: row.currency.expression}, paths)

        lowest = func.min(summed.currency)
        one_currency = case((lowest != func.max(summed.currency), MIXED), else_=lowest)
        currency = over_the_rows(one_currency, self._has_a_say(other, summed))
        return Formula(value, {f"{self.name}_currency": currency}, paths)

    def _has_a_say(self, other: Any, summed: Formula) -> Sql:
        """Return the condition that a row's currency counts. One without an amount fits any."""
        if summed.may_be_mixed:  # its currency is NULL if it has no amount
            return true()
        if self._field_name not in figures.derived_fields(self._summed_model):
            return summed.value.is_not(None)
        table = references.table_of(self._summed_model)
        return holds_an_amount(table, inspect(other).selectable)

    @cached_property
    def _summed_model(self) -> type[TenantModel]:
        table = self.model.metadata.tables.get(self._table_name)
        if table is None:
            raise self._fault(f"There is no table named {self._table_name}.")
        model = references.model_of(table)
        if not isinstance(type_of(model, self._field_name), Integer | Numeric):
            raise self._fault(f"{model.__name__} has no number named {self._field_name!r}.")
        return model

    @cached_property
    def _reference(self) -> references.Reference:
        """Return the reference by which the summed rows lead to this one."""
        own_table = references.table_of(self.model)
        every = references.of(references.table_of(self._summed_model))
        found = [each for each in every if each.target is own_table]
        if self._by:
            found = [each for each in found if each.column.name in (self._by, f"{self._by}_id")]
        if not found:
            raise self._fault(f"{self._table_name} has no such reference to {own_table.name}.")
        found = [each for each in found if each.cascades] or found
        if len(found) > 1:
            options = " or ".join(f'by="{each.column.name}"' for each in found)
            raise self._fault(f"Say which reference to follow, with {options}.")
        return found[0]

    def _fault(self, advice: str) -> TypeError:
        return TypeError(f"The total {self.model.__name__}.{self.name} cannot be made. {advice}")
