"""Sorts a query by a field, in the order that people expect of its kind."""

from typing import Any

from sqlalchemy import ColumnElement, Enum, Select, String, case, func, inspect
from sqlalchemy.orm import aliased

from app.models import Membership, User, fields
from app.models.folding import folded
from app.models.naming import naming_columns

SORTED_CHARACTERS = 200  # of a long text


def is_sortable(field: fields.Field) -> bool:
    """Say whether the database can sort by the field. It cannot by a list, or a Python property."""
    related = inspect(field.model).relationships.get(field.name)
    if related is None:
        return hasattr(getattr(field.model, field.name), "asc")
    return not related.uselist and bool(naming_columns(related.mapper.class_))


def sorted_by(query: Select[Any], field: fields.Field, *, descending: bool) -> Select[Any]:
    """Order the query by a field. Empty values come last, in either direction."""
    if field.name in inspect(field.model).relationships:
        query, key = _join_for_sorting(query, field)
    else:
        key = _sort_key_of(getattr(field.model, field.name))
    order = key.desc() if descending else key.asc()
    return query.order_by(order.nulls_last())


def _join_for_sorting(
    query: Select[Any], field: fields.Field
) -> tuple[Select[Any], ColumnElement[Any]]:
    """Join the row that a reference leads to. Return the query, and that row's name."""
    reference = getattr(field.model, field.name)
    model = reference.property.mapper.class_
    target = aliased(model)
    query = query.outerjoin(reference.of_type(target))
    if model is not Membership:
        return query, _sort_key_of(getattr(target, naming_columns(model)[0].key))

    user = aliased(User)
    names = [func.nullif(user.name, ""), user.email]
    if field.kind == "author":  # who has left is still known by name
        names.append(getattr(field.model, f"{field.name}_name"))
    return query.outerjoin(target.user.of_type(user)), folded(func.coalesce(*names))


def _sort_key_of(column: ColumnElement[Any]) -> ColumnElement[Any]:
    if isinstance(column.type, Enum):  # in the order of their declaration: low, normal, high
        positions = {value: position for position, value in enumerate(column.type.enums)}
        return case(positions, value=column)
    if isinstance(column.type, String):
        return folded(func.substr(column, 1, SORTED_CHARACTERS))
    return column
