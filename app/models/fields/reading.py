"""Describes a model's fields. A plain column counts as one too, and is described by its type."""

import datetime as dt
import re
from collections.abc import Mapping
from decimal import Decimal
from functools import cache
from inspect import getmembers_static
from typing import Any

from sqlalchemy import Enum, Text, TypeDecorator, inspect
from sqlalchemy.orm import MANYTOONE, RelationshipProperty

from app.i18n import _
from app.models import references
from app.models.columns import IdsOf
from app.models.fields.declaration import INFO_KEY, Declaration, Field
from app.models.fields.figures import derived_fields
from app.models.fields.limits import MAX_DECIMAL
from app.models.naming import humanize
from app.models.stored_files import StoredFile
from app.models.tenant import TenantModel

KINDS_BY_PYTHON_TYPE: dict[object, str] = {
    bool: "bool",
    int: "int",
    Decimal: "decimal",
    dt.date: "date",
    dt.datetime: "datetime",
    str: "string",
}
# The kind of anything else, such as JSON or a property. It can be shown, but no form takes it.
OTHER = "other"


@cache
def of(model: type[TenantModel]) -> Mapping[str, Field]:
    """Return the model's fields by name. Call it once every model has been imported."""
    mapper = inspect(model)
    found = {}
    for attribute, column in mapper.columns.items():
        is_companion = getattr(column, "info", {}).get("is_companion")  # a part of another field
        if attribute not in ("id", "organization_id") and not is_companion:
            field = _field_of_column(model, attribute, column)
            found[field.name] = field
    for name, related in mapper.relationships.items():
        if related.uselist:
            found[name] = _field_of_collection(model, related)
    for name, derived in derived_fields(model).items():
        found[name] = _bind(derived.declaration(), model, name, attribute=name, required=False)
    return found


def get(model: type[TenantModel], name: str) -> Field:
    """Return a field by its name or its attribute, such as "client" or "client_id"."""
    for field in of(model).values():
        if name in (field.name, field.attribute):
            return field
    if hasattr(model, name):
        declared = Declaration(kind=OTHER, label=humanize(name), is_writable=False)
        return _bind(declared, model, name, attribute=name, required=False, is_declared=False)
    raise LookupError(f"{model.__name__} has no field {name!r}. It has: {', '.join(of(model))}.")


def _field_of_column(model: type[TenantModel], attribute: str, column: Any) -> Field:
    related = _relationship_of(model, attribute, column)
    name = related.key if related else attribute
    target = related.mapper.class_ if related else None

    info = getattr(column, "info", {})
    declared = info.get(INFO_KEY) or _describe_column(model, name, column, target)
    return _bind(
        declared,
        model,
        name,
        attribute=name if declared.kind == "file" else attribute,  # a form sets the file itself
        required=not getattr(column, "nullable", True),
        is_declared=INFO_KEY in info,
        max_length=declared.max_length or _length_of(column),
        choices=tuple(getattr(column.type, "enums", ())),
        target=target,
    )


def _relationship_of(
    model: type[TenantModel], attribute: str, column: Any
) -> RelationshipProperty[Any] | None:
    """Return the relationship that leads to the row whose id the column holds, if there is one."""
    relationships = inspect(model).relationships
    namesake = relationships.get(attribute.removesuffix("_id"))
    for related in [namesake] if namesake else relationships:
        is_to_one_row = related.direction is MANYTOONE and column in related.local_columns
        if is_to_one_row and issubclass(related.mapper.class_, TenantModel):
            return related
    return None


def _length_of(column: Any) -> int | None:
    return None if isinstance(column.type, Enum) else getattr(column.type, "length", None)


def _field_of_collection(model: type[TenantModel], related: RelationshipProperty[Any]) -> Field:
    ids = _attribute_with_ids(model, related.key)
    declared = related.info.get(INFO_KEY) or Declaration(
        kind="refs" if ids else OTHER, label=humanize(related.key), is_writable=bool(ids)
    )
    return _bind(
        declared,
        model,
        related.key,
        attribute=ids or related.key,
        required=False,
        is_declared=INFO_KEY in related.info,
        target=related.mapper.class_,
    )


def _attribute_with_ids(model: type[TenantModel], relationship: str) -> str | None:
    for attribute, value in getmembers_static(model):
        if isinstance(value, IdsOf) and value.relationship == relationship:
            return attribute
    return None


def _describe_column(
    model: type[TenantModel], name: str, column: Any, target: type[TenantModel] | None
) -> Declaration:
    """Make up the declaration of a column that has none."""
    if name == "created_at":
        return Declaration(kind="datetime", label=_("Created"), is_writable=False)
    kind = _kind_of(column, target)
    is_stored = references.table_of(model).c.contains_column(column)
    default = getattr(column, "default", None)
    largest = _largest_in(column.type) if kind == "decimal" else None
    return Declaration(
        kind=kind,
        minimum=-largest if largest else None,
        maximum=largest,
        label=humanize(re.sub(r"_id$", "", name)),
        default=default.arg if default is not None and default.is_scalar else None,
        required=False if kind == "bool" else None,
        is_writable=is_stored and kind not in (OTHER, "sequence"),
    )


def _largest_in(column_type: Any) -> Decimal | None:
    """Return the most that a Numeric holds, if that is less than a form would take."""
    if not getattr(column_type, "precision", None):
        return None
    scale = column_type.scale or 0
    largest = Decimal(10) ** (column_type.precision - scale) - Decimal(10) ** -min(scale, 2)
    return largest if largest < MAX_DECIMAL else None


def _kind_of(column: Any, target: type[TenantModel] | None) -> str:
    if target:
        return "file" if target is StoredFile else "ref"
    if getattr(column, "info", {}).get("sequence"):
        return "sequence"
    stored = column.type.impl_instance if isinstance(column.type, TypeDecorator) else column.type
    if isinstance(stored, Enum):
        return OTHER if stored.enum_class else "choice"  # its values would not be texts
    if isinstance(stored, Text):
        return "text"
    return KINDS_BY_PYTHON_TYPE.get(stored.python_type, OTHER)


def _bind(declared: Declaration, model: type[TenantModel], name: str, **known: Any) -> Field:
    """Join a declaration and what is known of its column. The declaration has the last word."""
    if declared.required is not None:
        known["required"] = declared.required
    return Field(**(vars(declared) | known), model=model, name=name)
