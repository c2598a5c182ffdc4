"""Turns a list's URL into what a view stores, and back."""

from decimal import Decimal

from flask import request

from app.features.saved_views.models import Arguments, SavedView
from app.i18n import translate
from app.i18n.numbers import ungrouped
from app.web.forms import argument
from app.web.resources import ResourceList, filtered_url


def to_store(rows: ResourceList) -> Arguments:
    """Return the list's search, filters and order. Its filters must be valid."""
    found = {"q": [argument("q")], "sort": [rows.sort]}
    for each in rows.filters.all:
        for control in each.inputs:
            values = [control.data] if each.is_range else control.raw_data or []
            found[control.name] = [_as_text(value) for value in values if value is not None]
    return {name: values for name, values in found.items() if any(values)}


def gone(view: SavedView, rows: ResourceList) -> list[str]:
    """Name the view's filters that the list no longer has. It would ignore them, and show more."""
    return [name for name in view.arguments if name not in _known_to(rows)]


def url_of(view: SavedView, rows: ResourceList) -> str:
    """Return the URL of the list with those of the view's filters that it still has."""
    return filtered_url(rows.resource, rows.parent_id, _for_reader(view, rows))


def is_open(view: SavedView, rows: ResourceList) -> bool:
    """Say whether the request is for the list as this view has it."""
    asked = {name: set(request.args.getlist(name)) - {""} for name in _known_to(rows)}
    saved = {name: set(values) for name, values in _for_reader(view, rows).items()}
    return not gone(view, rows) and saved == {name: each for name, each in asked.items() if each}


def _for_reader(view: SavedView, rows: ResourceList) -> Arguments:
    """A list reads an amount in its reader's language, where 1.250 may be over a thousand."""
    found = {name: values for name, values in view.arguments.items() if name in _known_to(rows)}
    for name, field in rows.filters.fields_by_argument.items():
        if name in found and field.kind in ("decimal", "money"):
            found[name] = [translate(ungrouped(value)) for value in found[name]]
    return found


def _known_to(rows: ResourceList) -> list[str]:
    return ["q", "sort", *rows.filters.fields_by_argument]


def _as_text(value: object) -> str:
    return f"{value.normalize():f}" if isinstance(value, Decimal) else str(value)
