"""Declares widgets. A mistake in a declaration stops the app at its start.

`where` names filters of the resource's list, as in {"status": "sent", "due_to": fields.today}.
`total` names a field to add up. Without it, the rows are counted.
"""

from collections.abc import Mapping
from typing import Any, get_args
from uuid import UUID

from flask import Blueprint
from flask.blueprints import BlueprintSetupState
from sqlalchemy import select

from app.domain.paging import NOTHING
from app.domain.resources import Resource
from app.i18n import _, english_or
from app.models import Membership, db, fields
from app.tenancy import current_actor
from app.web.lists import ranges
from app.web.lists.filters import fixed_choices
from app.web.resources import title_of
from app.web.slots import add_to_page
from app.web.widgets.board import Board, Widget, widgets_of
from app.web.widgets.breakdowns import Breakdown, breakdown_of
from app.web.widgets.charts import Chart, chart_of
from app.web.widgets.figures import Tile, tile_of
from app.web.widgets.periods import Per
from app.web.widgets.selections import Selection, as_list, filters_of

MAX_PERIODS = 60
BEFORE_CHILDREN = 40  # a position on the page of a parent

Where = Mapping[str, Any] | None


def add_figure(
    bp: Blueprint, resource: Resource, label: str = "", *, total: str = "", where: Where = None
) -> None:
    """Show the number of the resource's rows, or their total, in a tile."""
    summed = _summed(resource, total)
    if (total or where) and not label:
        raise _fault(resource, "A figure with `total` or `where` needs a label.")

    def work_out(rows: Selection) -> Tile:
        return tile_of(rows, label or title_of(resource), summed)

    _add(bp, Widget(resource, where or {}, work_out, is_tile=True))


def add_breakdown(
    bp: Blueprint,
    resource: Resource,
    by: str,
    label: str = "",
    *,
    total: str = "",
    where: Where = None,
) -> None:
    """Show how many rows have each value of the field `by`, which is a state, choice or bool."""
    field = _filtered(resource, by)
    summed = _summed(resource, total)
    if not fixed_choices(field):
        raise _fault(resource, f"A breakdown is by a state, a choice or a bool, and not by {by}.")

    def work_out(rows: Selection) -> Breakdown:
        has_acronym = not field.label[1:].islower()
        name = field.label if has_acronym else english_or(field.label.lower(), field.label)
        usual = _("%(rows)s by %(field)s", rows=title_of(resource), field=name)
        return breakdown_of(rows, label or usual, field, summed)

    _add(bp, Widget(resource, where or {}, work_out))


def add_chart(
    bp: Blueprint,
    resource: Resource,
    by: str,
    label: str = "",
    *,
    per: Per = "month",
    periods: int = 12,
    ahead: int = 0,
    total: str = "",
    where: Where = None,
) -> None:
    """Show a bar for each week or month of the field `by`, which is a date or a time.

    The bars end with the present period, or `ahead` periods after it.
    """
    field = _filtered(resource, by)
    summed = _summed(resource, total)
    if field.kind not in ("date", "datetime"):
        raise _fault(resource, f"A chart is by a date or a time, and not by {by}.")
    if per not in get_args(Per):
        raise _fault(resource, 'A chart is per "week" or per "month".')
    if not 0 <= ahead < periods <= MAX_PERIODS:
        raise _fault(resource, f"Give 1 to {MAX_PERIODS} periods, and fewer than that ahead.")
    if any(name in (where or {}) for name in ranges.names_of_ends(field)):
        raise _fault(resource, f"Limit {by} with `periods` and `ahead`, and not with `where`.")

    def work_out(rows: Selection) -> Chart:
        if per == "week":
            usual = _("%(rows)s by week", rows=title_of(resource))
        else:
            usual = _("%(rows)s by month", rows=title_of(resource))
        return chart_of(rows, label or usual, field, summed, per, periods, ahead)

    _add(bp, Widget(resource, where or {}, work_out))


def me() -> UUID | None:
    """Return the id of the reader's membership, for a filter such as {"assignee_id": me}."""
    return db.session.scalar(select(Membership.id).filter_by(user_id=current_actor().id))


def _add(bp: Blueprint, widget: Widget) -> None:
    for name, value in widget.where.items():
        _check_filter(widget.resource, name, value)

    def record(state: BlueprintSetupState) -> None:
        state.app.extensions.setdefault("widgets", []).append(widget)

    bp.record_once(record)
    parent = widget.resource.parent
    if parent and parent.target:
        _add_to_parents_page(bp, widget, f"{parent.target.__tablename__}.show")


def _add_to_parents_page(bp: Blueprint, widget: Widget, endpoint: str) -> None:
    """A child has a list only below each parent, so that is where its widgets go."""

    @add_to_page(bp, endpoint, "dashboard/of_children.html", BEFORE_CHILDREN)
    def template_variables(**arguments: UUID) -> dict[str, object]:
        board = Board()
        if widget is widgets_of(widget.resource)[0]:  # the first draws them all, side by side
            (parent_id,) = arguments.values()
            board.add(widget.resource, parent_id)
        return {"board": board}


def _filtered(resource: Resource, name: str) -> fields.Field:
    field = fields.get(resource.model, name)
    if field.name not in [each.name for each in filters_of(resource).values()]:
        raise _fault(resource, f"Its list has no filter on {name}. Is it in COLUMNS or FACTS?")
    return field


def _summed(resource: Resource, name: str) -> fields.Field | None:
    field = fields.get(resource.model, name) if name else None
    if field and not field.has_total:
        raise _fault(resource, f"{name} has no total. Declare that field with total=True.")
    return field


def _check_filter(resource: Resource, name: str, value: Any) -> None:
    filters = filters_of(resource)
    if name not in filters:
        raise _fault(resource, f"Its list has no filter {name}. It has: {', '.join(filters)}.")
    if value in (None, [], ()):
        raise _fault(resource, f'Give {name} a value. "{NOTHING}" finds the rows that have none.')
    allowed = [each for _label, each in fixed_choices(filters[name]).values()]
    if allowed and not callable(value) and any(each not in allowed for each in as_list(value)):
        raise _fault(resource, f"The filter {name} takes: {', '.join(map(repr, allowed))}.")


def _fault(resource: Resource, advice: str) -> TypeError:
    return TypeError(f"A widget of {resource.model.__name__} cannot be made. {advice}")
