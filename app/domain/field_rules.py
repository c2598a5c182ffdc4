"""Holds every row that is saved to its fields' declarations, whichever code has changed it.

Only the values that have changed are checked. So a stored value that a newer bound excludes does
not stand in the way of an edit to another field. SQL that bypasses the session is not checked.
"""

from decimal import ROUND_HALF_UP, Decimal
from functools import cache
from typing import Any

from sqlalchemy import event, inspect
from sqlalchemy.orm import Session

from app.domain import lines, uniqueness
from app.domain.errors import Refusal
from app.domain.text import refuse_unprintable
from app.i18n import _, number
from app.models import Model, TenantModel, fields
from app.models.fields import limits

# What the columns of these kinds can hold. Money has a guard of its own.
LARGEST: dict[str, int | Decimal] = {"int": limits.MAX_WHOLE_NUMBER, "decimal": limits.MAX_DECIMAL}
UNCHECKED_KINDS = ("file", "refs", "lines")
HUNDREDTH = Decimal("0.01")


def watch(row: Model) -> None:
    """Check a row's unique constraints as it is saved, even if its model declares no field."""
    inspect(row).info["is_watched"] = isinstance(row, TenantModel)


@event.listens_for(Session, "before_flush")
def _check_rows(session: Session, *_more: object) -> None:
    rows: list[TenantModel] = [row for row in (*session.new, *session.dirty) if _is_checked(row)]
    for row in rows:
        for field in _checked_fields(type(row)):
            _check_field(row, field)
    uniqueness.refuse_repeats(rows)


def _is_checked(row: Model) -> bool:
    return _has_declarations(type(row)) or bool(inspect(row).info.get("is_watched"))


@cache
def _has_declarations(model: type[Model]) -> bool:
    if not issubclass(model, TenantModel):
        return False
    return any(field.is_declared for field in fields.of(model).values())


@cache
def _checked_fields(model: type[TenantModel]) -> list[fields.Field]:
    declared = [field for field in fields.of(model).values() if field.is_declared]
    return [field for field in declared if field.is_writable and field.kind not in UNCHECKED_KINDS]


def _check_field(row: TenantModel, field: fields.Field) -> None:
    if inspect(row).pending:
        _fill_default(row, field)
    elif not uniqueness.has_changed(row, field):
        return
    value = uniqueness.value_to_store(row, field)
    if isinstance(value, str) and not value.strip():  # an empty field is always NULL
        value = None
        setattr(row, field.attribute, None)
    try:
        _check_value(field, value)
    except (ValueError, Refusal) as error:
        raise Refusal(error.args[0], lines.place_of(row, field.attribute)) from None
    if field.kind == "decimal" and value is not None:
        # PostgreSQL rounds like this. SQLite would keep the other digits, and calculate with them.
        setattr(row, field.attribute, Decimal(str(value)).quantize(HUNDREDTH, ROUND_HALF_UP))


def _fill_default(row: TenantModel, field: fields.Field) -> None:
    """Set the default now, so that it is checked too. An optional field can be given None."""
    if field.default is None or getattr(row, field.attribute) is not None:
        return
    is_emptied = field.attribute in vars(row) and _can_be_empty(field)
    if not is_emptied:
        setattr(row, field.attribute, field.default_value())


def _check_value(field: fields.Field, value: Any) -> None:
    if value is None:
        if not _can_be_empty(field):
            raise ValueError(_("Fill this in."))
        return
    if field.choices and value not in field.choices:
        raise ValueError(_("Choose one from the list."))
    if isinstance(value, str):
        refuse_unprintable(value)
    limits.check(field, value)
    largest = LARGEST.get(field.kind)
    if largest and abs(value) > largest:
        raise ValueError(
            _("Enter a number up to %(most)s either side of zero.", most=number(largest))
        )


def _can_be_empty(field: fields.Field) -> bool:
    return bool(inspect(field.model).columns[field.attribute].nullable)
