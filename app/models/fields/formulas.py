"""Turns the expression of a computed field into exact SQL, and keeps track of its currencies."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from itertools import combinations
from typing import Any

from sqlalchemy import (
    BinaryExpression,
    BindParameter,
    Case,
    Column,
    Date,
    Function,
    Grouping,
    Integer,
    Numeric,
    UnaryExpression,
    case,
    func,
    inspect,
    literal,
    literal_column,
    or_,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql import operators
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.visitors import iterate, replacement_traverse
from sqlalchemy.types import NullType

from app.i18n import currencies
from app.models import exact
from app.models.exact import Sql
from app.models.fields.amounts import is_money
from app.models.references import Reference

OWN = "currency"  # among a formula's currencies, the key of the row's own
MIXED = "*"  # in place of a currency, it says that the amounts have several

OPERATIONS: dict[object, str] = {
    operators.add: "add",
    operators.sub: "subtract",
    operators.mul: "multiply",
    operators.truediv: "divide",
    operators.floordiv: "divide_whole",
    operators.mod: "remainder",
}


@dataclass(frozen=True)
class Formula:
    """The SQL for a field of one row. If its currency is `MIXED`, its value means nothing."""

    value: Sql  # a number is one of app.models.exact's results
    # The currencies of the amounts that it is made of: the row's own, and that of each total over
    # other rows, by name. A total of nothing has NULL.
    currencies: dict[str, Sql] = field(default_factory=dict)
    # For each total in it, the references that lead from this row down to the rows it adds up.
    paths: frozenset[tuple[Reference, ...]] = frozenset()

    @property
    def may_be_mixed(self) -> bool:
        return any(source != OWN for source in self.currencies)

    @property
    def currency(self) -> Sql:
        sources = list(self.currencies.values())
        if len(sources) == 1:
            return sources[0]
        differ = or_(*(one != other for one, other in combinations(sources, 2)))
        return case((differ, MIXED), else_=func.coalesce(*sources))

    @property
    def holds_a_date(self) -> bool:
        """Whether a date is written into it. That may be today's, and wrong tomorrow."""
        values = (part.value for part in iterate(self.value) if isinstance(part, BindParameter))
        return any(isinstance(value, date) for value in values)

    def unless_mixed(self, value: Sql) -> Sql:
        if not self.may_be_mixed:
            return value
        return case((self.currency == MIXED, None), else_=value)

    def decimals(self) -> Sql:
        """Return the SQL for the number of decimals that its currency has."""
        by_currency: dict[Sql, Sql] = {
            literal_column(f"'{code}'"): literal_column(str(decimals))
            for code, decimals in currencies.UNUSUAL_DECIMALS.items()
        }
        return case(by_currency, value=self.currency, else_=currencies.USUAL_DECIMALS)


class FieldValue(Function[Any]):
    """What `Invoice.total` is in SQL. It remembers its field, for a formula that builds on it."""

    inherit_cache = True

    def __init__(self, source: Any, value: Sql) -> None:
        super().__init__(source.name, value, type_=value.type)
        self.source = source


@compiles(FieldValue)
def _write_value(element: FieldValue, compiler: SQLCompiler, **options: Any) -> str:
    return f"({compiler.process(element.clauses, **options)})"


class Rewriter:
    """Rewrites one expression for a row, which is its model or an alias of that."""

    def __init__(self, row: Any, known: dict[str, Formula]) -> None:
        self.row = row
        self.known = known  # the formulas that have been built for this row, by field
        self.mapper = inspect(row).mapper
        self.currencies: dict[str, Sql] = {}  # of the amounts that it has met
        self.paths: frozenset[tuple[Reference, ...]] = frozenset()  # of the totals that it has met

    def number(self, part: Any) -> Sql:
        """Return the exact value of a part. That of a date is the number of its day."""
        if isinstance(part, Grouping):
            return self.number(part.element)
        if _is_arithmetic(part):
            return self._arithmetic(part)
        if isinstance(part, Case):
            return self._case(part)
        if isinstance(part, Function) and part.name == "coalesce":
            return func.coalesce(*map(self.number, part.clauses))
        if isinstance(part.type, Date):
            return exact.day_number(self.ordinary(part))
        if isinstance(part, FieldValue) and isinstance(part.type, Numeric):
            return self._value_of(part)
        if isinstance(part, BindParameter) and isinstance(part.value, timedelta):
            return literal(part.value.days)
        if isinstance(part, BindParameter) and isinstance(part.value, int | float | Decimal):
            return literal(Decimal(str(part.value)), Numeric())
        if not isinstance(part.type, Integer | Numeric | NullType):
            raise TypeError(f"A formula calculates with numbers and dates, and not with {part}.")
        return self.ordinary(part)

    def ordinary(self, part: Any) -> Sql:
        """Return a part as ordinary SQL, which can be compared, or given to any function."""
        rewritten: Sql = replacement_traverse(part, {}, self._replacement)
        return rewritten

    def _replacement(self, element: Any, **_: Any) -> Any:
        if _is_arithmetic(element):
            if _is_date(element):
                return exact.day_of(self.number(element))
            return exact.as_number(exact.rounded(self.number(element), exact.SETTLED_DECIMALS))
        if isinstance(element, FieldValue):
            value = self._value_of(element)
            return exact.as_number(value) if isinstance(element.type, Numeric) else value
        if isinstance(element, Column):
            return self._column(element)
        return None

    def _arithmetic(self, part: Any) -> Sql:
        if isinstance(part, UnaryExpression):
            return exact.calculate("subtract", literal(0), self.number(part.element))
        result, *others = map(self.number, _operands(part))
        for other in others:
            result = exact.calculate(OPERATIONS[part.operator], result, other)
        return result

    def _case(self, part: Case[Any]) -> Sql:
        whens = [(self.ordinary(when), self.number(then)) for when, then in part.whens]
        value = None if part.value is None else self.ordinary(part.value)
        otherwise = None if part.else_ is None else self.number(part.else_)
        return case(*whens, value=value, else_=otherwise)

    def _value_of(self, part: FieldValue) -> Sql:
        self._require_own(part.source.model.__table__, part.name)
        formula: Formula = part.source.formula(self.row, self.known)
        self.currencies |= formula.currencies
        self.paths |= formula.paths
        return formula.value

    def _column(self, column: Column[Any]) -> Sql:
        self._require_own(column.table, column.name)
        if is_money(column):
            self.currencies[OWN] = self.row.currency.expression
        key = self.mapper.get_property_by_column(column.table.c[column.key]).key
        of_row: Sql = getattr(self.row, key).expression
        return of_row

    def _require_own(self, table: Any, name: str) -> None:
        if table is not self.mapper.local_table:
            raise TypeError(
                f"A formula of {self.mapper.class_.__name__} can use only that model's fields, and "
                f"not {table.name}.{name}. For other rows, there is fields.total()."
            )


def _is_arithmetic(part: Any) -> bool:
    operator = getattr(part, "operator", None)
    is_grouping = isinstance(part, Grouping)  # it answers with the operator of what it holds
    return not is_grouping and (operator in OPERATIONS or operator is operators.neg)


def _operands(part: Any) -> list[Any]:
    """Return what an operator joins. SQLAlchemy keeps a + b + c as one list."""
    return [part.left, part.right] if isinstance(part, BinaryExpression) else list(part.clauses)


def _is_date(part: Any) -> bool:
    """Say whether a part is a date, as a date plus some days is, but not a date less another."""
    if isinstance(part, Grouping):
        return _is_date(part.element)
    if not _is_arithmetic(part):
        return isinstance(part.type, Date)
    is_sum = part.operator in (operators.add, operators.sub)
    return is_sum and sum(map(_is_date, _operands(part))) == 1
