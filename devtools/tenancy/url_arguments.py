"""Guesses the arguments in a route's path, such as which table's id a `<uuid:task_id>` takes."""

import itertools
from collections.abc import Iterator, Mapping
from uuid import uuid4

from werkzeug.routing import AnyConverter, IntegerConverter, Rule, UUIDConverter

from app.tenancy.access import SLUG_ARGUMENT
from devtools.tenancy import guesses, urls
from devtools.tenancy.placeholders import Placeholder
from devtools.tenancy.scenario import TRASH_PREFIX, Scenario

MAX_VALUES = 10  # For one argument.
MAX_COMBINATIONS = 24


def fixed_variants(rule: Rule, hints: Mapping[str, object]) -> Iterator[dict[str, object]]:
    """Yield the arguments that need no guess, once for each choice of an `<any(...)>`."""
    choices: dict[str, list[object]] = {}
    for name, converter in urls.converters_of(rule).items():
        if isinstance(converter, AnyConverter):
            choices[name] = [*sorted(converter.items)]
    for name, value in hints.items():
        if name in rule.arguments:
            choices[name] = [value]
    for values in itertools.product(*choices.values()):
        yield dict(zip(choices, values, strict=True))


def guess(scenario: Scenario, rule: Rule, fixed: dict[str, object]) -> list[dict[str, object]]:
    """Return sets of arguments that add the missing ones to `fixed`, the likeliest set first."""
    names = sorted(rule.arguments - {SLUG_ARGUMENT, *fixed, *(rule.defaults or {})})
    candidates = [values_for(scenario, rule, name)[:MAX_VALUES] for name in names]
    # A combination is a position in each list. The lower their sum, the likelier it is.
    combinations = itertools.product(*(range(len(values)) for values in candidates))
    guessed = []
    for positions in sorted(combinations, key=sum)[:MAX_COMBINATIONS]:
        arguments = dict(fixed)
        for name, values, position in zip(names, candidates, positions, strict=True):
            arguments[name] = values[position]
        guessed.append(arguments)
    return guessed


def values_for(scenario: Scenario, rule: Rule, name: str) -> list[object]:
    """Return the values to try for one argument, the likeliest first."""
    if name == "trashed_id" and (table := _table_of_list(scenario, rule)):
        return [Placeholder(TRASH_PREFIX + table, spare=True)]
    converter = urls.converters_of(rule).get(name)
    is_number = isinstance(converter, IntegerConverter)
    is_id = isinstance(converter, UUIDConverter) or name == "id" or name.endswith("_id")
    if not (is_id or is_number) and guesses.is_address_or_secret(name):
        return [*guesses.lookup_values(scenario, rule, name)] or ["sample"]

    start, _, last_word = name.rpartition("_")  # As in "invoice" and "number".
    values: list[object] = []
    for table in guesses.likely_tables(scenario, start or name, rule):
        row = scenario.ours.rows[table]
        column = name if name in row else last_word
        if is_id:
            column = "id"
        if row.get(column) is not None and isinstance(row[column], int) == is_number:
            values.append(Placeholder(table, column))
            if table in scenario.ours.spare_rows:  # Nothing refers to it, so it can be deleted.
                values.append(Placeholder(table, column, spare=True))
    if values:
        return values
    if is_number:
        return [1]
    return [uuid4() if is_id else "sample"]


def _table_of_list(scenario: Scenario, rule: Rule) -> str | None:
    """Name the table of the resource whose blueprint has this route."""
    for resource in scenario.app.extensions.get("resources", []):
        if resource.name == urls.blueprint_of(rule):
            return str(resource.model.__tablename__)
    return None
