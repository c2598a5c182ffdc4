"""Works out a breakdown, which counts the rows for each value of a state or a choice."""

from dataclasses import dataclass

from app.domain import totals
from app.domain.paging import NOTHING
from app.i18n import number
from app.models import fields
from app.web.lists.filters import filter_name, fixed_choices
from app.web.states import look_in
from app.web.widgets.selections import Selection, as_list


@dataclass(frozen=True)
class Part:
    """The rows that have one of the values."""

    label: str
    look: str  # that of a state's badge, or "" for a choice
    url: str
    count: str
    width: float  # of its bar, as a percentage of the longest
    totals: list[str]  # one for each currency


@dataclass(frozen=True)
class Breakdown:
    label: str
    field: fields.Field
    parts: list[Part]
    total: fields.Field | None  # what the parts' totals are of, if they have any
    is_waiting: bool  # whether its total waits to be added up


def breakdown_of(
    rows: Selection, label: str, field: fields.Field, total: fields.Field | None
) -> Breakdown:
    is_waiting = rows.is_slow_to_add_up(total)
    total = None if is_waiting else total
    column = getattr(field.model, field.attribute)
    counts = rows.count_by(column)
    sums = totals.by_group(rows.query(), total.name, column) if total else {}
    nothing = totals.zero(field.model, total.name) if total else []
    longest = max(counts.values(), default=1)

    name = filter_name(field.attribute)
    workflow = fields.workflows(field.model).get(field.name)
    parts = []
    for text, value in fixed_choices(field).values():
        if name in rows.filters and value not in as_list(rows.filters[name]):
            continue
        stored = None if value == NOTHING and value not in field.choices else value
        count = counts.get(stored, 0)
        if stored is None and not count:
            continue
        part = Part(
            label=text,
            look=look_in(workflow, str(value)) if workflow else "",
            url=rows.where({name: value}).url,
            count=number(count),
            width=100 * count / longest,
            totals=[figure.text for figure in sums.get(stored, nothing)],
        )
        parts.append(part)
    return Breakdown(label, field, parts, total, is_waiting)
