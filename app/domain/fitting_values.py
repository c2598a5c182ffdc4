"""Moves a made-up value to one that its field's declaration allows, for samples and for tests."""

from collections.abc import Collection, Iterator
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any

from app.models.fields import Declaration, limits

MAX_STEPS = 1000


def fitting(field: Declaration, value: Any, taken: Collection[object] = ()) -> Any:
    """Return the value, or a near one that is within the field's limits and is not taken."""
    if isinstance(value, str):
        return value[-field.max_length :].strip() if field.max_length else value
    if isinstance(value, bool) or not isinstance(value, int | Decimal | date):
        return value
    for candidate in _near(field, value):
        if candidate not in taken and limits.allows(field, candidate):
            return candidate
    return value


def _near(field: Declaration, value: Any) -> Iterator[Any]:
    """Yield values in whole steps, and then in small ones for a range that is narrower than those.

    The first is a step inside a bound, since a bound such as `now` moves on.
    """
    least, most = limits.bounds(field)
    for step in _steps(value):
        start = value
        if least is not None and value < least:
            start = _rounded(least, step) + step
        elif most is not None and value > most:
            start = _rounded(most, step) - step
        for distance in range(MAX_STEPS):
            yield start + distance * step
            yield start - distance * step


def _steps(value: Any) -> list[Any]:
    if isinstance(value, datetime):
        return [timedelta(days=1), timedelta(minutes=1)]
    if isinstance(value, date):
        return [timedelta(days=1)]
    if isinstance(value, Decimal):
        return [Decimal(1), Decimal("0.01")]
    return [1]


def _rounded(bound: Any, step: Any) -> Any:
    """Drop what a form would not take: seconds, and decimals that a currency may not have."""
    if isinstance(bound, datetime):
        return bound.replace(second=0, microsecond=0)
    return Decimal(bound).quantize(step) if isinstance(step, Decimal) else bound
