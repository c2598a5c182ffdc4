"""Works out a figure, which is one number in a tile."""

from dataclasses import dataclass

from app.domain import totals
from app.i18n import number
from app.models import fields
from app.web.widgets.selections import Selection


@dataclass(frozen=True)
class Tile:
    label: str
    url: str
    values: list[str]  # one for each currency, or none while it waits to be added up


def tile_of(rows: Selection, label: str, total: fields.Field | None) -> Tile:
    if total is None:
        return Tile(label, rows.url, [number(rows.count())])
    if rows.is_slow_to_add_up(total):
        return Tile(label, rows.url, [])
    figures = totals.of(rows.query(), [total.name])[total.name]
    return Tile(label, rows.url, [figure.text for figure in figures])
