"""Finds what is wrong with a declaration while its model is imported, which stops the app."""

from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import Column, Enum, TypeDecorator

from app.models.fields import limits
from app.models.fields.declaration import Declaration

PYTHON_TYPES: dict[str, type] = {
    "string": str,
    "text": str,
    "email": str,
    "url": str,
    "choice": str,
    "int": int,
    "decimal": Decimal,
    "money": Decimal,
    "bool": bool,
    "date": date,
    "datetime": datetime,
}


def refuse(model: type, column: Column[Any], declared: Declaration) -> None:
    """Raise a TypeError that names the field, if its declaration cannot hold."""
    for fault in _faults(column, declared):
        raise TypeError(f"{model.__name__}.{column.name}: {fault}")


def _faults(column: Column[Any], declared: Declaration) -> Iterator[str]:
    """Yield the faults. Each check relies on those before it having found none."""
    if declared.kind in ("file", "author") and not column.nullable:
        yield "Its column can be empty, so annotate it as Mapped[UUID | None]."
    if declared.kind in PYTHON_TYPES:
        yield from _faults_of_column(column, declared)
        yield from _faults_of_types(declared)
        yield from _faults_of_limits(declared)
        yield from _faults_of_default(column, declared)


def _faults_of_column(column: Column[Any], declared: Declaration) -> Iterator[str]:
    stored = column.type.impl_instance if isinstance(column.type, TypeDecorator) else column.type
    expected = PYTHON_TYPES[declared.kind]
    if declared.kind == "choice":
        if not isinstance(stored, Enum) or stored.enum_class:
            yield 'List its choices in the annotation, as in Mapped[Literal["low", "high"]].'
    elif stored.python_type is not expected:
        yield f"Annotate it as Mapped[{expected.__name__}], or declare another kind of field."


def _faults_of_types(declared: Declaration) -> Iterator[str]:
    expected = PYTHON_TYPES[declared.kind]
    for option in ("default", "minimum", "maximum"):
        value = getattr(declared, option)
        if value is None or callable(value):
            continue
        if type(value) is not expected:
            yield f"Its {option} is {value!r}. Give it a value of the type {expected.__name__}."
        if isinstance(value, datetime) and value.tzinfo is None:
            yield f"Give its {option} a time zone."
        if declared.kind == "decimal" and value != round(value, 2):
            yield f"Its {option} is {value}, but it holds only 2 decimals."


def _faults_of_limits(declared: Declaration) -> Iterator[str]:
    if declared.max_length is not None and declared.max_length < 1:
        yield "Its max_length has to be 1 or more."
    has_both = _has_fixed_bounds(declared) and None not in (declared.minimum, declared.maximum)
    if has_both and declared.minimum > declared.maximum:
        yield f"Its minimum, {declared.minimum}, is above its maximum, {declared.maximum}."


def _faults_of_default(column: Column[Any], declared: Declaration) -> Iterator[str]:
    default = declared.default
    if default is None or callable(default):
        return
    if default == "":
        yield "An empty text is no default. To make the field optional, add | None to its type."
    if isinstance(column.type, Enum) and default not in column.type.enums:
        yield f"Its default, {default!r}, is none of its choices: {', '.join(column.type.enums)}."
    if _has_fixed_bounds(declared):
        try:
            limits.check(declared, default)
        except ValueError as error:
            yield f"Its default, {default}, would be refused with: {error}"


def _has_fixed_bounds(declared: Declaration) -> bool:
    return not (callable(declared.minimum) or callable(declared.maximum))
