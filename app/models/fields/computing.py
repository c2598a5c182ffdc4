"""Declares the fields that are not stored, and that the database works out when they are read.

Each is a hybrid property. On the model it is SQL, to sort and filter by. On a row it is a value,
which figures.py loads.
"""

from collections.abc import Callable
from typing import Any, Literal

from sqlalchemy import (
    Boolean,
    Date,
    Numeric,
    String,
    case,
    inspect,
    type_coerce,
)
from sqlalchemy.ext.hybrid import hybrid_property

from app.models import exact, references
from app.models.exact import Sql
from app.models.fields import figures
from app.models.fields.amounts import MONEY, has_currency, holds_an_amount, is_money
from app.models.fields.declaration import Declaration, Field
from app.models.fields.formulas import OWN, FieldValue, Formula, Rewriter
from app.models.tenant import TenantModel

Kind = Literal["money", "decimal", "int", "date", "string", "bool"]

TYPES: dict[str, Any] = {
    "money": MONEY,
    "decimal": Numeric(14, 2),
    "int": Numeric(15, 0),  # PostgreSQL's integers could overflow
    "date": Date(),
    "string": String(),
    "bool": Boolean(),
}


def computed(
    label: str, expression: Callable[[], Any], *, kind: Kind, total: bool = True, help: str = ""
) -> Any:
    """Declare a value that follows from the row's other fields.

    Give the SQL expression in a lambda, as in `lambda: Line.quantity * Line.price`. Money is
    rounded to its currency's decimals, and a decimal to two.
    """
    if kind not in TYPES:
        raise TypeError(f"The kind of a computed field is one of: {', '.join(TYPES)}.")
    return _Computed(label, help, total, expression, kind)


def currency_name(field: Field) -> str:
    """Name the attribute that has the currency of a money field.

    It is "currency", unless the field adds up other rows, whose currency may differ.
    """
    may_differ = formula_of(field.model, field.name).may_be_mixed
    return f"{field.name}_currency" if may_differ else "currency"


def formula_of(row: Any, name: str) -> Formula:
    """Return the formula of any field, for a model or an alias of one."""
    model = inspect(row).mapper.class_
    if derived := figures.derived_fields(model).get(name):
        return derived.formula(row)
    column = getattr(row, name).expression
    if is_money(inspect(model).columns[name]):
        return Formula(column, {OWN: row.currency.expression})
    return Formula(column)


def type_of(model: type[TenantModel], name: str) -> Any:
    """Return the SQL type of any field, or None if the model has no such field."""
    if derived := figures.derived_fields(model).get(name):
        return derived.sql_type
    column = inspect(model).columns.get(name)
    return None if column is None else column.type


class Derived:
    """What a computed field and a total have in common."""

    model: type[TenantModel]
    name: str
    total_of = ""

    def __init__(self, label: str, help: str, has_total: bool) -> None:
        self.label = label
        self.help = help
        self.has_total = has_total
        self._kept: Formula | None = None

    def __set_name__(self, model: type[TenantModel], name: str) -> None:
        self.model = model
        self.name = name

        def value(row: TenantModel) -> Any:
            return figures.value_of(row, name)

        def currency(row: TenantModel) -> str | None:
            return figures.figure(row, name).currency

        attribute = hybrid_property(value, expr=self._sql)
        attribute.info[figures.INFO_KEY] = self
        setattr(model, name, attribute)
        if f"{name}_currency" not in vars(model):
            setattr(model, f"{name}_currency", property(currency))

    @property
    def kind(self) -> str:
        raise NotImplementedError

    @property
    def sql_type(self) -> Any:
        return TYPES[self.kind]

    def declaration(self) -> Declaration:
        self.formula(self.model)  # so that a fault in it stops the start, and not a page
        return Declaration(
            kind=self.kind,
            label=self.label,
            help=self.help,
            has_total=self.has_total and isinstance(self.sql_type, Numeric),
            is_writable=False,
            is_computed=True,
            total_of=self.total_of,
        )

    def formula(self, row: Any, known: dict[str, Formula] | None = None) -> Formula:
        """Return its formula for the model or an alias. `known` has those built for it so far."""
        if row is self.model and self._kept:
            return self._kept
        known = {} if known is None else known
        if self.name not in known:
            try:
                known[self.name] = self.build(row, known)
            except RecursionError:
                raise TypeError(f"{self.model.__name__}.{self.name} depends on itself.") from None
        if row is self.model and not known[self.name].holds_a_date:
            self._kept = known[self.name]
        return known[self.name]

    def build(self, row: Any, known: dict[str, Formula]) -> Formula:
        raise NotImplementedError

    def _sql(self, row: Any) -> Any:
        formula = self.formula(row)
        value = formula.value
        if isinstance(self.sql_type, Numeric):
            value = formula.unless_mixed(exact.as_number(value))
        return FieldValue(self, type_coerce(value, self.sql_type))


class _Computed(Derived):
    def __init__(
        self, label: str, help: str, has_total: bool, expression: Callable[[], Any], kind: str
    ) -> None:
        super().__init__(label, help, has_total)
        self._expression = expression
        self._kind = kind

    @property
    def kind(self) -> str:
        return self._kind

    def build(self, row: Any, known: dict[str, Formula]) -> Formula:
        expression = self._expression().expression
        rewriter = Rewriter(row, known)
        if self.kind in ("string", "bool"):
            value = rewriter.ordinary(expression)
        else:
            value = rewriter.number(expression)

        currencies = rewriter.currencies
        if OWN in currencies and len(currencies) > 1:  # a row with no amount fits any currency
            is_filled = holds_an_amount(references.table_of(self.model), inspect(row).selectable)
            currencies[OWN] = case((is_filled, row.currency))

        if self.kind == "money":
            amount = Formula(value, currencies or self._own_currency(row))
            value = exact.rounded(value, amount.decimals())
            return Formula(value, amount.currencies, rewriter.paths)
        if self.kind in ("decimal", "int"):
            value = exact.rounded(value, self.sql_type.scale)
        elif self.kind == "date":
            value = exact.day_of(value)
        else:
            value = type_coerce(value, self.sql_type)
        value = Formula(value, currencies).unless_mixed(value)
        return Formula(value, {}, rewriter.paths)

    def _own_currency(self, row: Any) -> dict[str, Sql]:
        if not has_currency(references.table_of(self.model)):
            raise TypeError(
                f"{self.model.__name__}.{self.name} is money, but is made of none. Give the model "
                "the line `currency: Mapped[str] = fields.currency()`, and migrate."
            )
        return {OWN: row.currency.expression}
