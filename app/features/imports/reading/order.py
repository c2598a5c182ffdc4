"""Puts a sheet's rows in the order in which they can be imported."""

import pickle
from collections import defaultdict
from collections.abc import Iterable, Iterator
from tempfile import TemporaryFile

from app.adapters.sheets import Row
from app.domain.resources import Resource
from app.features.imports.reading.names import MAX_PARTS, SEPARATOR, names_in_file
from app.features.imports.reading.plan import Plan, fields_by_column
from app.features.imports.reading.words import tidy
from app.models.folding import fold, sort_key


def data_rows(resource: Resource, plan: Plan, rows: Iterable[Row]) -> Iterator[Row]:
    """Yield the rows below the headings. The same sheet always gives the same order.

    Numbered rows go by their numbers, and before the others, which would take those numbers. A row
    that refers to another row of the sheet comes after that one.
    """
    by_column = fields_by_column(resource, plan)
    numbering = [column for column, field in by_column.items() if field.kind == "sequence"]
    referring = [column for column, field in by_column.items() if field.target is resource.model]
    if not (numbering or referring):
        yield from plan.below_headings(rows)
        return

    numbers: dict[int, tuple[bool, str]] = {}  # a row is known by its place in the spool
    places_by_name: dict[str, int] = {}
    wanted: dict[int, list[str]] = defaultdict(list)
    with TemporaryFile() as spool:  # the rows may not fit in memory
        for row in plan.below_headings(rows):
            place = spool.tell()
            pickle.dump(row, spool)
            number = tidy(plan.text_of(row.cell(numbering[0])))[:20] if numbering else ""
            numbers[place] = (not number, sort_key(number))
            for name in names_in_file(resource.model, plan, row) if referring else []:
                places_by_name.setdefault(fold(name), place)
            for column in referring:
                if text := plan.text_of(row.cell(column)):
                    wanted[place] += _names_in(text, by_column[column].kind)

        needs = {
            place: [places_by_name[name] for name in names if name in places_by_name]
            for place, names in wanted.items()
        }
        for place in _needed_first(sorted(numbers, key=lambda each: numbers[each]), needs):
            spool.seek(place)
            yield pickle.load(spool)  # noqa: S301, since we have just written it


def _names_in(text: str, kind: str) -> list[str]:
    parts = SEPARATOR.split(text, MAX_PARTS) if kind == "refs" else []
    return [fold(tidy(name)) for name in (text, *parts)]


def _needed_first(places: list[int], needs: dict[int, list[int]]) -> Iterator[int]:
    """Yield each place after those that it needs. A circle is broken where it was entered."""
    started = set()
    for first in places:
        if first in started:
            continue
        started.add(first)
        path = [first]
        while path:
            waiting_for = needs.get(path[-1])
            if not waiting_for:
                yield path.pop()
            elif (needed := waiting_for.pop()) not in started:
                started.add(needed)
                path.append(needed)
