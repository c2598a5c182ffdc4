"""Says whose values the history keeps, and turns those values into data that can be stored."""

import re
from datetime import date
from decimal import Decimal
from enum import Enum
from typing import Any
from uuid import UUID

from sqlalchemy import inspect, select

from app.domain.changes.shapes import Amount, Named, Value
from app.domain.text import UNPRINTABLE, fit
from app.i18n import looked_up, translate
from app.models import AuditEvent, Model, TenantModel, db, fields
from app.models.fields import Field
from app.models.readers import including_hidden
from app.models.secret_columns import is_secret

MAX_NAME_LENGTH = 255


def find_field(model: type[Model], name: str) -> Field | None:
    """Return a tenant model's field by its name or its attribute, or None if it has none."""
    if not issubclass(model, TenantModel):
        return None
    for field in fields.of(model).values():
        if name in (field.name, field.attribute):
            return field
    return None


def has_history(field: Field) -> bool:
    """Say whether the field's values are recorded. A secret's never are."""
    if not field.is_declared or not field.history or field.is_computed:
        return False
    column = inspect(field.model).columns.get(field.attribute)
    return column is None or not is_secret(column)


def lines_holding(model: type[TenantModel]) -> Field | None:
    """Return the parent's field that holds this model's rows, if they are lines."""
    to_parent = fields.parent_of_line(model)
    if to_parent and to_parent.target:
        for field in fields.of(to_parent.target).values():
            if field.kind == "lines" and field.target is model:
                return field
    return None


def value_of(row: Any, field: Field) -> Value:
    """Return the present value of a field that holds one value."""
    value = getattr(row, field.attribute)
    if value is None:
        return None
    if isinstance(value, Model):
        return named(value)
    if field.target:
        return _reference(field.target, value)
    if field.kind == "money":
        return Amount(amount=str(value), currency=row.currency or "")
    if field.kind == "decimal" and isinstance(value, Decimal | int):
        return _with_stored_decimals(Decimal(value), field)
    return _plain(value)


def named(row: Model) -> Named:
    """Return a row with the name that it has now."""
    return Named(id=str(row.id or ""), name=fit(str(row), MAX_NAME_LENGTH))


def last_recorded_name(row_id: UUID) -> str:
    """Return what the audit log last called a row. It knows a deleted row's name too."""
    names = select(AuditEvent.target_name).filter_by(target_id=row_id)
    return db.session.scalar(names.order_by(AuditEvent.created_at.desc()).limit(1)) or ""


def translated_name(name: str, noun: str) -> str:
    """Translate a stored name that the generator has made of a number, as "Invoice 3" is.

    `noun` is that of the row's model, such as "invoice". Any other name is someone's own text.
    """
    words = re.escape(noun.replace("_", " "))
    numbered = re.fullmatch(rf"({words}) ([0-9a-f]+)", name, re.IGNORECASE)
    if numbered is None:
        return name
    message = translate(looked_up(f"{numbered[1]} %(number)s"))
    return message.replace("%(number)s", numbered[2])


def _reference(target: type[TenantModel], row_id: UUID) -> Named:
    row = db.session.get(target, row_id)
    if row is None:  # it is in the trash, or hidden. The history hides it from such readers too.
        with including_hidden():
            return Named(id=str(row_id), name=last_recorded_name(row_id))
    return named(row)


def _with_stored_decimals(value: Decimal, field: Field) -> str:
    """Write 5 as 5.00, as the database will give it back."""
    decimals = getattr(inspect(field.model).columns[field.attribute].type, "scale", None)
    return str(value) if decimals is None else f"{value:.{decimals}f}"


def _plain(value: object) -> Value:
    match value:
        case Enum():
            return value.name
        case bool() | int():
            return value
        case date():
            return value.isoformat()
    return UNPRINTABLE.sub("", str(value))
