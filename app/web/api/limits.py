"""Holds a request's body to its fields' limits, and describes those in the API's reference."""

from datetime import date
from typing import Any

from pydantic import AfterValidator

from app.models import fields
from app.models.fields import limits

MOVING_BOUNDS: dict[object, str] = {fields.today: "today", fields.now: "now"}


class WithinLimits(AfterValidator):
    """A validator that a PATCH leaves out. Saving checks the values that differ from the row's.

    So a client can send a row back whole, with a value that a newer bound excludes.
    """


def validator_for(field: fields.Field) -> AfterValidator:
    def check(value: object) -> object:
        limits.check(field, value)
        return value

    # Saving does not check a plain column, so there a PATCH has to.
    return WithinLimits(check) if field.is_declared else AfterValidator(check)


def keywords_for(field: fields.Field) -> dict[str, Any]:
    """Return what JSON Schema can say of the limits. It has no bounds for a string's value."""
    if field.kind in ("string", "text"):
        return {"maxLength": field.max_length}
    if field.kind != "int":
        return {}
    keywords = {"minimum": field.minimum, "maximum": field.maximum}
    return {name: bound for name, bound in keywords.items() if isinstance(bound, int)}


def description_of(field: fields.Field) -> str | None:
    """Return the help text, followed by the rules that the schema has no keyword for."""
    sentences = [field.help] if field.help else []
    is_time = field.kind in ("date", "datetime")
    if field.minimum is not None:
        sentences.append(f"{'Not before' if is_time else 'At least'} {_in_words(field.minimum)}.")
    if field.maximum is not None:
        sentences.append(f"{'Not after' if is_time else 'At most'} {_in_words(field.maximum)}.")
    if callable(field.default):
        sentences.append(f"A new row's default is {_in_words(field.default)}.")
    if field.unique:
        sentences.append("Unique within the organization.")
    return " ".join(sentences) or None


def _in_words(value: object) -> str:
    if callable(value):
        return MOVING_BOUNDS.get(value, "a value that the app works out")
    return value.isoformat() if isinstance(value, date) else str(value)
