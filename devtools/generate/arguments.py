"""Reads the parts of a field that hold values: its choices, states, bounds, length and default."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import pairwise
from typing import Any

from app.domain.text import humanize
from app.models.fields.limits import MAX_LINE
from app.web import typed_values
from devtools.generate.names import MAX_NAME_LENGTH, is_lower_case_name
from devtools.generate.spec import NOW, TODAY, CannotGenerate, Field, Step

MAX_CHOICES = 50
MAX_STATES = 20
MAX_STRING_LENGTH = 500  # An index of PostgreSQL could not take a much longer value.
MAX_DEFAULT_LENGTH = 80

TRUTH = {"true": True, "yes": True, "false": False, "no": False}
# What to write for a value of each type.
ADVICE = {
    "int": f"a whole number, up to {typed_values.MAX_WHOLE_NUMBER} either side of zero",
    "decimal": "a number with up to 12 digits and 2 decimals, as in 9.95",
    "money": "an amount with up to 12 digits and 2 decimals, as in 9.95",
    "bool": "true or false",
    "date": "today, or a day as in 2030-01-31",
    "datetime": "now, or a time in UTC as in 2030-01-31T09:30",
    "email": "an address, as in ann@example.com",
    "url": "an address, as in https://example.com",
}
EXAMPLE_BOUNDS = {"date": "(today..) or (..2030-12-31)", "datetime": "(now..) or (..now)"}


def with_choices(field: Field, argument: str) -> Field:
    choices = tuple(choice.strip() for choice in argument.split(","))
    for choice in choices:
        if not (_can_be_quoted(choice) and 1 <= len(choice) <= MAX_NAME_LENGTH):
            raise CannotGenerate(
                f"In choice({argument}), each value takes 1 to {MAX_NAME_LENGTH} characters, "
                'but no " or \\.'
            )
    if len(set(choices)) < len(choices) or not 2 <= len(choices) <= MAX_CHOICES:
        raise CannotGenerate(f"choice({argument}) needs 2 to {MAX_CHOICES} different values.")
    if len({humanize(choice) for choice in choices}) < len(choices):
        raise CannotGenerate(
            f"Two values of choice({argument}) would look the same on a page. Change one."
        )
    return replace(field, choices=choices)


def with_steps(field: Field, argument: str) -> Field:
    """Read steps such as draft>sent,sent>paid. A chain, draft>sent>paid, says the same."""
    steps: list[Step] = []
    for chain in argument.split(","):
        steps += _read_chain(chain)
    steps = list(dict.fromkeys(steps))
    states = tuple(dict.fromkeys(state for step in steps for state in step))
    if len(states) > MAX_STATES:
        raise CannotGenerate(f"{field.name} has too many states: the limit is {MAX_STATES}.")
    first = states[0]
    reachable = _reachable_from(first, steps)
    for state in states:
        if state not in reachable:
            raise CannotGenerate(
                f"A row starts as {first}, and no steps lead from there to {state}. Add one, such "
                f"as {first}>{state}, or put the first step first."
            )
    return replace(field, choices=states, steps=tuple(steps))


def with_length(field: Field, argument: str) -> Field:
    digits = argument.strip()
    if not re.fullmatch("[0-9]{1,9}", digits) or not 1 <= int(digits) <= MAX_STRING_LENGTH:
        raise CannotGenerate(
            f"Give {field.name} a length of 1 to {MAX_STRING_LENGTH}, as in string(80). For more, "
            f"write {field.name}:text."
        )
    return replace(field, max_length=int(digits))


def with_bounds(field: Field, argument: str) -> Field:
    low, dots, high = (part.strip() for part in argument.partition(".."))
    if not dots or not (low or high):
        examples = EXAMPLE_BOUNDS.get(field.type, "(0..24), (0..) or (..5)")
        raise CannotGenerate(f"Write the bounds of {field.name} as in {field.type}{examples}.")
    minimum = _read_value(field, low, "bound") if low else None
    maximum = _read_value(field, high, "bound") if high else None
    if low and high and not _comparable(minimum) < _comparable(maximum):
        raise CannotGenerate(
            f"The first bound of {field.name} has to be below the second, which {low} is not."
        )
    return replace(field, minimum=minimum, maximum=maximum)


def with_default(field: Field, text: str) -> Field:
    name = field.name
    default = _read_value(field, text, "default")
    if field.choices and default not in field.choices:
        raise CannotGenerate(f"The default of {name} is one of: {', '.join(field.choices)}.")
    if field.type == "string" and len(default) > (field.max_length or MAX_LINE):
        raise CannotGenerate(
            f"The default of {name} is too long. Shorten it, or write string({len(default)})."
        )
    if field.minimum is not None and _comparable(default) < _comparable(field.minimum):
        raise CannotGenerate(f"Give {name} a default of at least {field.minimum}, not {text}.")
    if field.maximum is not None and _comparable(default) > _comparable(field.maximum):
        raise CannotGenerate(f"Give {name} a default of at most {field.maximum}, not {text}.")
    if field.minimum in (TODAY, NOW) and default != field.minimum:
        raise CannotGenerate(f"{text} will pass. Give {name} the default {field.minimum}, or none.")
    return replace(field, default=default)


def _read_chain(chain: str) -> list[Step]:
    states = [state.strip() for state in chain.split(">")]
    if len(states) < 2:
        raise CannotGenerate(
            f"“{chain}” is no step. Write the steps as in 'status:state(draft>sent,sent>paid)'."
        )
    for state in states:
        if not is_lower_case_name(state):
            raise CannotGenerate(
                f"“{state}” is no name for a state. Write it as in on_hold, in up to "
                f"{MAX_NAME_LENGTH} characters."
            )
    steps = [Step(start, end) for start, end in pairwise(states)]
    for start, end in steps:
        if start == end:
            raise CannotGenerate(f"{start}>{end} leads nowhere. Leave that step out.")
    return steps


def _reachable_from(first: str, steps: list[Step]) -> list[str]:
    reachable = [first]
    for state in reachable:  # The list grows while it is read.
        reachable += [end for start, end in steps if start == state and end not in reachable]
    return reachable


def _read_value(field: Field, text: str, role: str) -> Any:
    """Read a default or a bound, by the same rules as a value that is sent to the API."""
    if not _can_be_quoted(text) or not 1 <= len(text.strip()) <= MAX_DEFAULT_LENGTH:
        raise CannotGenerate(
            f"Give the {role} of {field.name} 1 to {MAX_DEFAULT_LENGTH} characters, but no "
            '" or \\. Any other can be written into the model.'
        )
    with suppress(ValueError, KeyError):
        return _convert(field.type, text.strip())
    raise CannotGenerate(f"“{text}” is no {role} for {field.name}. Write {ADVICE[field.type]}.")


def _convert(field_type: str, text: str) -> Any:
    match field_type:
        case "int":
            _require(r"[-+]?[0-9]{1,10}", text)
            if abs(int(text)) > typed_values.MAX_WHOLE_NUMBER:
                raise ValueError
            return int(text)
        case "decimal" | "money":
            amount = typed_values.read_amount(text)
            return int(amount) if amount == int(amount) else Decimal(amount)
        case "bool":
            return TRUTH[text.lower()]
        case "date" if text != TODAY:
            _require(r"\d{4}-\d\d-\d\d", text)
            return typed_values.within_years(date.fromisoformat(text))
        case "datetime" if text != NOW:
            _require(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d", text)
            return typed_values.within_years(datetime.fromisoformat(text).replace(tzinfo=UTC))
        case "email":
            return typed_values.read_email(text)
        case "url":
            return typed_values.read_url(text)
        case "string":
            return " ".join(text.split())
    return text


def _require(pattern: str, text: str) -> None:
    if not re.fullmatch(pattern, text):
        raise ValueError


def _comparable(value: Any) -> Any:
    """Return a bound or a default as it is at present. `now` is taken to the minute."""
    present = datetime.now(UTC).replace(second=0, microsecond=0)
    if value == TODAY:
        return present.date()
    return present if value == NOW else value


def _can_be_quoted(text: str) -> bool:
    return text.isprintable() and '"' not in text and "\\" not in text
