"""Finds a sheet's headings, and the field that each of them names."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import tzinfo
from functools import cache
from itertools import islice
from statistics import median_low
from uuid import UUID
from zoneinfo import ZoneInfo

from app.adapters.sheets import Cell, Row, text_of
from app.adapters.sheets.limits import HEADING_ROWS
from app.domain.resources import Resource
from app.domain.text import fit
from app.features.imports.reading.names import id_in
from app.features.imports.reading.plan import (
    CURRENCY,
    ID,
    LEFT_OUT,
    TOTAL_ROW,
    Plan,
    listed_fields,
    target_fields,
    targets_of,
)
from app.features.imports.reading.words import languages, loosely, translations_of
from app.i18n import _, currencies, dates, translate
from app.models import db, fields
from app.web.lists.exports import ID_HEADING
from app.web.spreadsheets import unescape
from app.web.times import time_zones

SAMPLE_ROWS = 100
TITLE_ROWS = 3  # above headings of which only one is known
MAX_HEADING = 200
# As in "Shipped (Europe/Berlin)", "Credit [EUR]" and "Credit in €".
SUFFIX = re.compile(r"(?P<label>.+?)(?: in | ?[(\[]| )(?P<suffix>[^ ()\[\]]+)[)\]]?")


def propose(
    resource: Resource, rows: Iterable[Row], *, is_csv: bool = False, heading_row: int | None = None
) -> Plan:
    """Make a plan from the first rows. A `heading_row` of 0 says that there are no headings."""
    sample = list(islice(rows, SAMPLE_ROWS))
    labels = Labels(resource)
    if heading_row is None:
        heading_row = _find_heading_row(sample, labels)
    found = next((row for row in sample if row.number == heading_row), Row(0, []))
    width = _count_columns(found, [row for row in sample if row.number > heading_row], is_csv)
    headings = [_heading_in(found.cell(column)) for column in range(width)]
    allowed = targets_of(resource)
    targets = [name if name in allowed else LEFT_OUT for name in labels.match(headings)]
    plan = Plan(heading_row, headings, targets, is_csv=is_csv)
    _settle_ids(resource, plan, list(plan.below_headings(sample)))
    return plan


def note_on(resource: Resource, plan: Plan, column: int) -> str:
    """Say why a column that the list knows is left out, or how it is read."""
    target = plan.targets[column]
    if target == LEFT_OUT:
        named = Labels(resource).match(plan.headings)[column]
        return _why_left_out(resource, named) if named not in (*targets_of(resource), "") else ""
    total_row = plan.format_of(column, TOTAL_ROW)
    if total_row.isdigit():
        return _("Row %(row)s holds totals, and is left out.", row=total_row)
    if target == plan.key:
        return _("This finds the row to update.")
    if target == ID:
        return _("This is not imported. A new row gets an ID of its own.")
    if target == CURRENCY:
        return _("This is only checked. An amount in another currency is refused.")
    kind = fields.get(resource.model, target).kind
    if kind == "sequence":
        return _("New rows keep these numbers. Leave the column out to give them new ones.")
    if kind == "state":
        return _("Each row is taken through the steps that lead to this.")
    if kind == "datetime":
        return _("In %(zone)s.", zone=str(zone_in(plan.headings[column])).replace("_", " "))
    return ""


def zone_in(heading: str) -> tzinfo:
    """Return the zone that a heading names, or else the reader's."""
    name = _zone_named(_split(heading)[1])
    return ZoneInfo(name) if name else dates.zone()


def currency_in(heading: str, field: fields.Field) -> str:
    """Return the currency's code or sign that a heading adds to the field's label, if any."""
    suffix = _split(heading)[1]
    is_own_label = heading in translations_of(field.label)
    return suffix if is_currency(suffix) and not is_own_label else ""


def is_currency(text: str) -> bool:
    """Say whether this is a currency's code, such as EUR, or has its sign, such as US$."""
    has_sign = any(unicodedata.category(character) == "Sc" for character in text)
    return (has_sign and len(text) <= 4) or text.upper() in currencies.in_use()


class Labels:
    """What a heading may call each of a resource's fields, also those that cannot be imported."""

    def __init__(self, resource: Resource) -> None:
        known = {each.name: each for each in listed_fields(resource)} | target_fields(resource)
        labels = {name: each.label for name, each in known.items()}
        for each in known.values():
            if each.kind == "money":
                name = fields.currency_name(each)
                of_a_total = _("%(field)s (currency)", field=each.label)
                labels[name] = _("Currency") if name == CURRENCY else of_a_total
        labels[ID] = ID_HEADING

        self.by_language = [
            [(translate(label, language), name) for name, label in labels.items()]
            for language in languages()
        ]
        in_code = [(word, name) for name, each in known.items() for word in (name, each.attribute)]
        self.by_language.append(in_code)

    def match(self, headings: Sequence[str]) -> list[str]:
        """Return the name that each heading stands for, or "". No name is given twice.

        One word may label different fields in two languages, so the sheet's language comes first.
        And a label that is spelt just so comes first, as "Discount %" does before "Discount".
        """
        loose = [loosely(heading) for heading in headings]
        shortened = [loosely(_without_suffix(heading)) for heading in headings]
        likeliest_first = sorted(
            self.by_language,
            key=lambda labels: -sum(loosely(each) in loose for each, _name in labels),
        )
        matched = [""] * len(headings)
        for labels in likeliest_first:
            exact_labels = [(label.casefold(), name) for label, name in labels]
            loose_labels = [(loosely(label), name) for label, name in labels]
            _match_free(matched, [heading.casefold() for heading in headings], exact_labels)
            _match_free(matched, loose, loose_labels)
            _match_free(matched, shortened, loose_labels)
        return matched


def _match_free(matched: list[str], headings: list[str], labels: list[tuple[str, str]]) -> None:
    """Give each name that has no column yet the first free one with its label."""
    for label, name in labels:
        free = [at for at, heading in enumerate(headings) if heading == label and not matched[at]]
        if label and free and name not in matched:
            matched[free[0]] = name


def _find_heading_row(sample: list[Row], labels: Labels) -> int:
    """Return the number of the row that names the most fields, or that looks like headings."""
    widest = max(map(_width, sample), default=0)
    first_wide = next((row for row in sample if 2 * _width(row) > widest), None)
    candidates = []
    for index, row in enumerate(sample[:HEADING_ROWS]):
        count = sum(map(bool, labels.match([_heading_in(cell) for cell in row.cells])))
        # A row of data may hold a word that is also a label, such as "Active". So may a title.
        is_below_a_title = index <= TITLE_ROWS and all(_width(each) == 1 for each in sample[:index])
        is_at_the_top = is_below_a_title or row is first_wide
        if count > 1 or (count and is_at_the_top and _is_all_words(row)):
            candidates.append((count, _width(row), -row.number))
    if candidates:
        return -max(candidates)[-1]
    if first_wide is None:
        return 0
    below = [row for row in sample if row.number > first_wide.number]
    return first_wide.number if _is_all_words(first_wide) and _heads(first_wide, below) else 0


def _heads(row: Row, below: list[Row]) -> bool:
    """Say whether one of the row's words stands above a column that has no words."""
    for column, heading in enumerate(row.cells):
        cells = [each.cell(column) for each in below if each.cell(column) is not None]
        if heading is not None and cells and not any(map(_is_words, cells)):
            return True
    return False


def _count_columns(headings: Row, below: list[Row], is_csv: bool) -> int:
    """If only a few rows of a CSV go on past the headings, a stray separator has shifted them."""
    lengths = [len(row.cells) for row in below] or [0]
    usual = median_low(lengths) if is_csv and headings.cells else max(lengths)
    return max(len(headings.cells), usual)


def _width(row: Row) -> int:
    return sum(cell is not None for cell in row.cells)


def _is_all_words(row: Row) -> bool:
    return all(_is_words(cell) for cell in row.cells if cell is not None)


def _is_words(cell: Cell) -> bool:
    """Say whether a cell could be a heading, as a number, a date or an address could not."""
    return isinstance(cell, str) and not re.match(r"\W*\d|[^@]*@", cell[:MAX_HEADING])


def _heading_in(cell: Cell) -> str:
    return fit(unescape(text_of(cell)[:MAX_HEADING]), MAX_HEADING)


def _settle_ids(resource: Resource, plan: Plan, sample: list[Row]) -> None:
    """Update by ID if the IDs are of rows here. Another program's IDs are left out.

    If the first rows have none, they may be new ones on top of an export.
    """
    column = plan.column_for(ID)
    if column is None:
        return
    cells = [text_of(row.cell(column)) for row in sample if row.cell(column) is not None]
    ids: list[UUID] = [row_id for row_id in map(id_in, cells) if row_id]
    known = resource.query().where(resource.model.id.in_(ids))
    if cells and not ids:
        plan.targets[column] = LEFT_OUT
    elif not cells or db.session.scalar(known.with_only_columns(resource.model.id).limit(1)):
        plan.key = ID


def _why_left_out(resource: Resource, name: str) -> str:
    if any(each.name == name and each.kind == "file" for each in listed_fields(resource)):
        return _("Files cannot be imported.")
    if resource.parent and resource.parent.name == name:
        return _("This is left out, since every row goes into this list.")
    return _("This is left out, since it is filled in automatically.")


def _split(heading: str) -> tuple[str, str]:
    found = SUFFIX.fullmatch(heading)
    return (found["label"], found["suffix"]) if found else (heading, "")


def _without_suffix(heading: str) -> str:
    label, suffix = _split(heading)
    return label if _zone_named(suffix) or is_currency(suffix) else heading


def _zone_named(text: str) -> str | None:
    return _zones_in_lower_case().get(text.lower())


@cache
def _zones_in_lower_case() -> dict[str, str]:
    return {name.lower(): name for name in time_zones()}
