"""Guesses what a route's arguments and fields should hold. The control call shows if they do."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple
from uuid import UUID, uuid4

from werkzeug.routing import AnyConverter, IntegerConverter, Rule, UUIDConverter

from app.commands.tenancy.calls import FormField
from app.commands.tenancy.world import Side, World
from app.tenancy.access import SLUG_ARGUMENT

MAX_COMBINATIONS = 40
TYPED = ["Sample text", "1", "someone@example.com", "2030-01-31", "2030-01-31T09:30", "09:30"]
TYPED += ["https://example.com/", "sample"]


class Cell(NamedTuple):
    """A value in the sample rows, of whichever organization."""

    table: str
    column: str = "id"


def read(value: object, side: Side | None) -> Any:
    """A cell's value for that organization; for none, a value that matches no row."""
    if not isinstance(value, Cell):
        return value
    if side is None:
        return uuid4() if value.column == "id" else 987654321
    return side.rows.get(value.table, {}).get(value.column, "")


def variants(rule: Rule) -> Iterator[dict[str, object]]:
    """Each choice of the rule's `<any(...)>` arguments. The view may treat them differently."""
    choices = {
        name: sorted(converter.items)
        for name, converter in rule._converters.items()
        if isinstance(converter, AnyConverter)
    }
    for chosen in itertools.product(*choices.values()):
        yield dict(zip(choices, chosen, strict=True))


def arguments(world: World, rule: Rule, fixed: dict[str, object]) -> Iterator[dict[str, object]]:
    """Values for the URL, the likeliest first."""
    names = sorted(rule.arguments - {SLUG_ARGUMENT, *fixed, *(rule.defaults or {})})
    options = [_for_argument(world, rule, name) for name in names]
    for chosen in itertools.islice(itertools.product(*options), MAX_COMBINATIONS):
        yield fixed | dict(zip(names, chosen, strict=True))


def id_fields(world: World, rule: Rule) -> dict[str, object]:
    """Every name under which a view might read an id."""
    fields: dict[str, object] = {}
    for name in _tables_with_ids(world):
        for ending, singular in (("s$", ""), ("es$", ""), ("ies$", "y")):
            fields[f"{re.sub(ending, singular, name)}_id"] = Cell(name)
    for table in world.tables:
        for key in table.foreign_keys:
            if key.column.name == "id" and key.column.table.name in world.ours.rows:
                fields[key.parent.name] = Cell(key.column.table.name)
    own = Cell(_ranked(world, "", rule.endpoint.partition(".")[0])[0])
    return fields | {"id": own, "ids": own}


def first_values(world: World, fields: Iterable[FormField]) -> dict[str, object]:
    """A guess for optional fields too, so that an id in one of those is tried."""
    guessed = {
        field.name: next(values_for(world, field), "") for field in fields if not field.is_file
    }
    return {name: value for name, value in guessed.items() if value}


def values_for(world: World, field: FormField) -> Iterator[object]:
    rows = world.ours.rows
    if field.is_file:
        yield b"Sample text"
    elif field.offered:
        yield from (Cell(t) for t in _tables_with_ids(world) if str(rows[t]["id"]) in field.offered)
        yield from field.offered
    else:
        if field.name.endswith("_id"):
            yield from map(Cell, _ranked(world, field.name.removesuffix("_id"))[:2])
        known = [row[field.name] for row in rows.values() if row.get(field.name)]
        yield from [*known, *TYPED] if field.name in ("role", "slug") else [*TYPED, *known]


def _for_argument(world: World, rule: Rule, name: str) -> list[object]:
    converter = rule._converters[name]
    is_number = isinstance(converter, IntegerConverter)
    is_id = isinstance(converter, UUIDConverter) or name == "id" or name.endswith("_id")
    cells: list[object] = []
    for table in _ranked(world, name.removesuffix("_id"), rule.endpoint.partition(".")[0]):
        column = "id" if is_id else name.removeprefix(f"{table[:-1]}_")
        value = world.ours.rows[table].get(column)
        if value is not None and isinstance(value, int) == is_number:
            cells.append(Cell(table, column))
    return cells or [1 if is_number else uuid4() if is_id else "sample"]


def _ranked(world: World, stem: str, blueprint: str = "") -> list[str]:
    """The sample tables: first those whose name is most like the stem, then the blueprint's."""

    def distance(table: str) -> tuple[int, bool, bool]:
        is_alike = len(stem) > 2 and stem[:-1] in table  # category is in categories
        return len(table) if is_alike else 1000, blueprint not in table, table == "organizations"

    return sorted(world.ours.rows, key=distance)


def _tables_with_ids(world: World) -> list[str]:
    return [name for name, row in world.ours.rows.items() if isinstance(row.get("id"), UUID)]
