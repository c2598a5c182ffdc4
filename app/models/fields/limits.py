"""Checks a value against its field's bounds, length and choices.

Forms, the API and the guard in app/domain/field_rules.py all ask here, and so give the same words.
"""

from datetime import date, datetime
from decimal import Decimal
from typing import Any

from app.i18n import _, dates, ngettext, number
from app.i18n.numbers import ungrouped
from app.models.fields.declaration import Declaration

MAX_LINE = 200
MAX_PARAGRAPHS = 20_000
MAX_EMAIL = 254
MAX_URL = 2000
MAX_WHOLE_NUMBER = 2**31 - 1
MAX_DECIMAL = Decimal("999999999999.99")


def check(field: Declaration, value: Any) -> None:
    """Raise a ValueError that says what to enter, unless the value is within the field's limits."""
    if value is None:
        return
    if field.max_length and isinstance(value, str):
        within_length(value, field.max_length)
    least, most = bounds(field)
    if least is not None and value < least:
        raise ValueError(_too_small(least, most))
    if most is not None and value > most:
        raise ValueError(_too_large(least, most))


def allows(field: Declaration, value: Any) -> bool:
    try:
        check(field, value)
    except ValueError:
        return False
    return True


def bounds(field: Declaration) -> tuple[Any, Any]:
    """Return the minimum and the maximum as they are now. Either can be None."""
    least = field.minimum() if callable(field.minimum) else field.minimum
    most = field.maximum() if callable(field.maximum) else field.maximum
    if callable(field.minimum) and isinstance(least, datetime):
        least = least.replace(second=0, microsecond=0)  # a form takes no seconds
    return least, most


def within_length(text: str, limit: int) -> str:
    """Return the text, or raise a ValueError if it is too long."""
    if len(text) > limit:
        raise ValueError(
            ngettext(
                "Use at most %(num)s character; this has %(length)s.",
                "Use at most %(num)s characters; this has %(length)s.",
                limit,
                length=number(len(text)),
            )
        )
    return text


def _too_small(least: Any, most: Any) -> str:
    if isinstance(least, date):
        return _("Enter %(earliest)s or later.", earliest=_in_words(least))
    if most is None:
        return _("Enter %(least)s or more.", least=_in_words(least))
    return _out_of_range(least, most)


def _too_large(least: Any, most: Any) -> str:
    if isinstance(most, date):
        return _("Enter %(latest)s or earlier.", latest=_in_words(most))
    if least is None:
        return _("Enter %(most)s or less.", most=_in_words(most))
    return _out_of_range(least, most)


def _out_of_range(least: Any, most: Any) -> str:
    return _(
        "Enter a number from %(least)s to %(most)s.", least=_in_words(least), most=_in_words(most)
    )


def _in_words(bound: Any) -> str:
    if isinstance(bound, datetime):
        return dates.moment(bound)
    if isinstance(bound, date):
        return dates.day(bound)
    return ungrouped(f"{Decimal(bound):f}")  # so that it can be typed back, and may be a year
