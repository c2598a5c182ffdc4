"""Reads the arithmetic of computed(...), and works out the kind of its result."""

import ast
from dataclasses import dataclass, replace

from devtools.generate.spec import NUMBER_KINDS, CannotGenerate, Field, Resource

MAX_FORMULA_LENGTH = 200
MAX_CONSTANT = 10**12

SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}


@dataclass(frozen=True)
class Term:
    """A part of a formula."""

    code: ast.expr
    kind: str  # "int", "decimal", "money" or "date"
    optional: bool = False
    is_constant: bool = False
    is_ratio: bool = False


def with_formula(field: Field, text: str, resource: Resource) -> Field:
    """Give a computed field its formula, which can name the fields that the resource has so far."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise CannotGenerate(
            f"The formula of {field.name} has over {MAX_FORMULA_LENGTH} characters. Split it into "
            "two computed fields."
        )
    try:
        term = _read(_parse(text), resource)
    except _Mistake as mistake:
        raise CannotGenerate(f"In {field.name}:computed({text}), {mistake}") from None
    if term.is_constant:
        raise CannotGenerate(
            f"{field.name}:computed({text}) names no field. Write it as in "
            "computed(quantity*price), or give an ordinary field a default."
        )
    return replace(
        field,
        formula=ast.unparse(term.code),
        result=term.kind,
        optional=term.optional,
        is_ratio=term.is_ratio,
    )


class _Mistake(Exception):
    """The message is the end of a sentence about the formula."""


def _parse(text: str) -> ast.expr:
    try:
        return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _not_arithmetic(text) from None


def _read(node: ast.expr, resource: Resource) -> Term:
    match node:
        case ast.Name(name):
            return _field(name, resource)
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            if number >= MAX_CONSTANT:
                raise _Mistake("a number is too large. Give it up to 12 digits.")
            return Term(node, "int" if isinstance(number, int) else "decimal", is_constant=True)
        case ast.UnaryOp(ast.USub() as minus, operand):
            term = _read(operand, resource)
            if term.kind == "date":
                raise _Mistake("a date is negative. Take out its minus sign.")
            return replace(term, code=ast.UnaryOp(minus, term.code))
        case ast.BinOp(left, operator, right) if type(operator) in SIGNS:
            return _combine(_read(left, resource), operator, _read(right, resource))
    raise _not_arithmetic(ast.unparse(node))


def _field(name: str, resource: Resource) -> Term:
    usable = {}
    for field in resource.fields:
        if field.kind in (*NUMBER_KINDS, "sequence", "date"):
            usable[field.name] = field
    if name not in usable:
        advice = f"Use {', '.join(usable)}." if usable else "Add such a field first."
        raise _Mistake(f"{name} is no number, amount or date among the fields before it. {advice}")
    field = usable[name]
    code = ast.Attribute(ast.Name(resource.model), name)
    return Term(code, "int" if field.kind == "sequence" else field.kind, field.optional)


def _combine(left: Term, operator: ast.operator, right: Term) -> Term:
    sign = SIGNS[type(operator)]
    kind = _kind_of(left, sign, right)
    if sign == "/" and isinstance(right.code, ast.Constant) and not right.code.value:
        raise _Mistake("something is divided by zero. Divide by another number.")
    if sign in "+-" and "date" not in (left.kind, right.kind):
        # An empty field adds nothing and takes nothing away. Nothing can be taken away from it.
        right = _zero_if_empty(right)
        left = _zero_if_empty(left) if sign == "+" else left
    may_divide_by_zero = sign == "/" and not right.is_constant
    is_scaled_ratio = (left.is_ratio and right.is_constant) or (right.is_ratio and left.is_constant)
    return Term(
        ast.BinOp(left.code, operator, right.code),
        kind,
        optional=left.optional or right.optional or may_divide_by_zero,
        is_constant=left.is_constant and right.is_constant,
        is_ratio=may_divide_by_zero or is_scaled_ratio,
    )


def _kind_of(left: Term, sign: str, right: Term) -> str:
    kinds = (left.kind, right.kind)
    if "date" in kinds:
        return _kind_with_a_date(left.kind, sign, right.kind)
    if "money" in kinds:
        return _kind_with_money(left, sign, right)
    return "int" if kinds == ("int", "int") and sign != "/" else "decimal"


def _kind_with_a_date(left: str, sign: str, right: str) -> str:
    if (left, sign, right) == ("date", "-", "date"):
        return "int"
    if (left, right) == ("date", "int") and sign in "+-":
        return "date"
    raise _Mistake("a date is used as a number. Write date+days, date-days or date-date.")


def _kind_with_money(left: Term, sign: str, right: Term) -> str:
    are_both_money = left.kind == right.kind
    if sign in "+-" and not (are_both_money or left.is_constant or right.is_constant):
        raise _Mistake("an amount and a plain number are mixed. Give both the type money.")
    if sign == "*" and are_both_money:
        raise _Mistake("two amounts are multiplied. Give one of them the type decimal.")
    if sign == "/" and left.kind != "money":
        raise _Mistake("a plain number is divided by an amount. Give both the type money.")
    return "decimal" if sign == "/" and are_both_money else "money"


def _zero_if_empty(term: Term) -> Term:
    if not term.optional or term.is_ratio:  # A division by zero has no result, not the result 0.
        return term
    coalesce = ast.Attribute(ast.Name("func"), "coalesce")
    return replace(term, code=ast.Call(coalesce, [term.code, ast.Constant(0)], []), optional=False)


def _not_arithmetic(text: str) -> _Mistake:
    return _Mistake(
        f"“{text}” is not arithmetic. Use fields, numbers, + - * / and brackets, or write the "
        "formula into the model with fields.computed."
    )
