"""Works out the declared widgets that the reader may see."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any
from uuid import UUID

from flask import current_app

from app.domain.paging import count_up_to
from app.domain.resources import Resource
from app.web.resources import may_use, section_of
from app.web.widgets.breakdowns import Breakdown
from app.web.widgets.charts import Chart
from app.web.widgets.figures import Tile
from app.web.widgets.selections import Selection


@dataclass(frozen=True, eq=False)
class Widget:
    """What one declaration says."""

    resource: Resource
    where: Mapping[str, Any]
    work_out: Callable[[Selection], Tile | Breakdown | Chart]
    is_tile: bool = False

    def rows(self, parent_id: UUID | None) -> Selection | None:
        """Return None if a filter has no value for this reader, since its link would show all."""
        filters = {name: each() if callable(each) else each for name, each in self.where.items()}
        if any(value in (None, [], ()) for value in filters.values()):
            return None
        return Selection(self.resource, parent_id, filters)


@dataclass
class Board:
    """What the macro `widgets` draws."""

    tiles: list[tuple[str, Any]] = field(default_factory=list)  # each with the name of its icon
    cards: list[Any] = field(default_factory=list)

    def add(self, resource: Resource, parent_id: UUID | None = None) -> None:
        """Add a resource's widgets. One that has no rows yet gets only its tiles."""
        if not may_use(resource):
            return
        section = section_of(resource)
        has_rows = count_up_to(resource.query(parent_id=parent_id), 1)
        for widget in widgets_of(resource):
            rows = widget.rows(parent_id)
            if rows and widget.is_tile:
                self.tiles.append((section.icon if section else "list-ul", widget.work_out(rows)))
            elif rows and has_rows:
                self.cards.append(widget.work_out(rows))


def dashboard() -> Board:
    """Return the widgets of the resources that have no parent, in the order of the sidebar."""
    declared = dict.fromkeys(each.resource for each in current_app.extensions.get("widgets", []))
    board = Board()
    for resource in sorted(declared, key=_position):
        if not resource.parent:
            board.add(resource)
    return board


def widgets_of(resource: Resource) -> list[Widget]:
    return [each for each in current_app.extensions["widgets"] if each.resource is resource]


def _position(resource: Resource) -> float:
    section = section_of(resource)
    return section.position if section else float("inf")
