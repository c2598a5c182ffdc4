"""Defines the filters of an API's list, which are those of the list's page."""

from typing import Any, Literal
from uuid import UUID

import pydantic

from app.models import fields
from app.web.api import amounts, schemas
from app.web.lists import filter_name, ranges
from app.web.lists.filters import REFERENCE_KINDS

END_TYPES: dict[str, Any] = {
    "date": schemas.Day,
    "datetime": schemas.DayOrMoment,
    "int": schemas.WholeNumber,
    "sequence": schemas.WholeNumber,
    "decimal": schemas.Amount,
    "money": amounts.Money,
}


def define_filters(field: fields.Field) -> dict[str, Any]:
    """Return the arguments that filter by a field, as pydantic's `create_model` takes them."""
    if ranges.has_range(field):
        return _define_range(field)
    annotation: Any
    if field.choices:
        annotation = Literal[field.choices]
    elif field.kind == "bool":
        annotation = bool
    elif field.kind in REFERENCE_KINDS:
        annotation = UUID if field.required else schemas.IdOrNone
    else:
        return {}
    return {filter_name(field.attribute): (annotation | None, None)}


def _define_range(field: fields.Field) -> dict[str, Any]:
    annotation = END_TYPES[field.kind] | None
    note = " A date stands for the whole of that day in UTC." if field.kind == "datetime" else ""
    start, end = ranges.names_of_ends(field)
    lowest = pydantic.Field(None, description=f"The lowest {field.name} to include.{note}")
    highest = pydantic.Field(None, description=f"The highest {field.name} to include.{note}")
    return {start: (annotation, lowest), end: (annotation, highest)}
