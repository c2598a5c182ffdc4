"""Decimal arithmetic in SQL that gives the same digits on SQLite and PostgreSQL.

PostgreSQL has such arithmetic. SQLite has only floats, so its connections get it from Python's
`decimal`, and its results are text. Before SQL compares or sorts such a result, it has to go
through `as_number`.
"""

import sqlite3
from collections.abc import Callable
from datetime import date
from decimal import ROUND_HALF_UP, Context, Decimal, DecimalException
from functools import partial
from typing import Any

from sqlalchemy import ColumnElement, Date, Function, Numeric
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler

Sql = ColumnElement[Any]
Stored = str | int | float | None  # what SQLite hands to a function

# A quotient that never ends is cut off, so 50 / 60 * 0.03 falls just short of 0.025. Rounding to
# this many decimals first puts that right.
SETTLED_DECIMALS = 20
LAST_DAY = date.max.toordinal()

CONTEXT = Context(prec=200, rounding=ROUND_HALF_UP)

ON_POSTGRESQL = {
    "exact_add": "(({0})::numeric + ({1}))",
    "exact_subtract": "(({0})::numeric - ({1}))",
    "exact_multiply": "(({0})::numeric * ({1}))",
    "exact_divide": "(round(({0})::numeric, 60) / nullif({1}, 0))",
    "exact_divide_whole": "div(({0})::numeric, nullif({1}, 0))",
    "exact_remainder": "mod(({0})::numeric, nullif({1}, 0))",
    "exact_round": f"round(round(({{0}})::numeric, {SETTLED_DECIMALS}), {{1}})",
    "exact_sum": "sum({0})",
    "exact_number": "({0})",
    "exact_day_number": "(({0}) - DATE '0001-01-01' + 1)",
    "exact_day": (
        f"CASE WHEN ({{0}}) BETWEEN 1 AND {LAST_DAY} "
        "THEN DATE '0001-01-01' + (({0})::integer - 1) END"
    ),
}

_UNITS = [Decimal(1).scaleb(-decimals) for decimals in range(SETTLED_DECIMALS + 1)]


class ExactFunction(Function[Any]):
    """A call of one of this module's functions."""

    inherit_cache = True


def calculate(operation: str, left: Sql, right: Sql) -> Sql:
    """Apply an operation, such as "add". An empty operand or a division by zero gives NULL."""
    return ExactFunction(f"exact_{operation}", left, right, type_=Numeric())


def rounded(value: Sql, decimals: Sql | int) -> Sql:
    """Round, with a half going away from zero."""
    return ExactFunction("exact_round", value, decimals, type_=Numeric())


def sum_of(value: Sql) -> Sql:
    """Add up the rows' values. With no rows, it is NULL."""
    return ExactFunction("exact_sum", value, type_=Numeric())


def as_number(value: Sql) -> Sql:
    """Make a result fit to compare and sort. On SQLite, that keeps its first 15 digits."""
    return ExactFunction("exact_number", value, type_=Numeric())


def day_number(day: Sql) -> Sql:
    """Count the days up to a date, as Python's `toordinal` does."""
    return ExactFunction("exact_day_number", day, type_=Numeric())


def day_of(number: Sql) -> Sql:
    """Undo `day_number`. Outside the years 1 to 9999, it is NULL."""
    return ExactFunction("exact_day", rounded(number, 0), type_=Date())


def add_to_sqlite(connection: sqlite3.Connection) -> None:
    """Give a new connection the functions."""
    create = partial(connection.create_function, deterministic=True)
    create("exact", -1, _evaluate)
    create("exact_number", 1, _number)
    create("exact_day_number", 1, _day_number)
    create("exact_day", 1, _day)
    connection.create_aggregate("exact_sum", 1, _Sum)  # type: ignore[arg-type]


@compiles(ExactFunction, "postgresql")
def _write_for_postgresql(call: ExactFunction, compiler: SQLCompiler, **options: Any) -> str:
    arguments = [compiler.process(argument, **options) for argument in call.clauses]
    return ON_POSTGRESQL[call.name].format(*arguments)


@compiles(ExactFunction, "sqlite")
def _write_for_sqlite(call: ExactFunction, compiler: SQLCompiler, **options: Any) -> str:
    """Write nested operations as one call, as in exact('0 1 exact_add 2 exact_round', a, b, 2).

    SQLite's parser gives up at about 25 nested calls, which a few formulas on top of each other
    would reach. This way, an operand that is used twice is also worked out only once.
    """
    if call.name not in _OPERATIONS:
        return f"{call.name}({compiler.process(call.clauses, **options)})"
    operands: list[Sql] = []
    steps = " ".join(_steps_of(call, operands))
    arguments = ", ".join(compiler.process(operand, **options) for operand in operands)
    return f"exact('{steps}', {arguments})"


def _steps_of(part: Sql, operands: list[Sql]) -> list[str]:
    """Return a part in postfix order. It names each operand by its place in the list."""
    if isinstance(part, ExactFunction) and part.name in _OPERATIONS:
        left, right = part.clauses
        return [*_steps_of(left, operands), *_steps_of(right, operands), part.name]
    for place, operand in enumerate(operands):
        if operand is part:
            return [str(place)]
    operands.append(part)
    return [str(len(operands) - 1)]


def _evaluate(steps: str, *operands: Stored) -> str | None:
    if None in operands:
        return None
    stack: list[Decimal] = []
    try:
        for step in steps.split():
            if step in _OPERATIONS:
                right = stack.pop()
                stack.append(_OPERATIONS[step](stack.pop(), right))
            else:  # a stored number has at most 15 digits, which `str` of its float gives back
                stack.append(Decimal(str(operands[int(step)])))
    except DecimalException:  # it has divided by zero
        return None
    return str(stack.pop())


def _round(value: Decimal, decimals: Decimal) -> Decimal:
    settled = CONTEXT.quantize(value, _UNITS[SETTLED_DECIMALS])
    return CONTEXT.quantize(settled, _UNITS[int(decimals)])


_OPERATIONS: dict[str, Callable[[Decimal, Decimal], Decimal]] = {
    "exact_add": CONTEXT.add,
    "exact_subtract": CONTEXT.subtract,
    "exact_multiply": CONTEXT.multiply,
    "exact_divide": CONTEXT.divide,
    "exact_divide_whole": CONTEXT.divide_int,
    "exact_remainder": CONTEXT.remainder,
    "exact_round": _round,
}


def _number(value: Stored) -> float | None:
    return None if value is None else float(value)


def _day_number(day: str | None) -> int | None:
    return None if day is None else date.fromisoformat(day).toordinal()


def _day(number: str | None) -> str | None:
    if number is None or not 1 <= int(number) <= LAST_DAY:
        return None
    return date.fromordinal(int(number)).isoformat()


class _Sum:
    """SQLite makes one for each group of rows, and calls `step` for each row."""

    def __init__(self) -> None:
        self.total: Decimal | None = None

    def step(self, value: Stored) -> None:
        if value is not None:
            self.total = CONTEXT.add(self.total or 0, Decimal(str(value)))

    def finalize(self) -> str | None:
        return None if self.total is None else str(self.total)
