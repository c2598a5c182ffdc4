"""Turns a list's rows into the cells of a spreadsheet."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import Select

from app.domain import authors
from app.i18n import _, translate
from app.models import TenantModel, db, fields
from app.models.folding import sort_key
from app.web.lists.preloading import load_references
from app.web.spreadsheets import Cell
from app.web.times import reader_zone

EXPORT_BATCH = 500


def cells_of(query: Select[Any], listed: Iterable[fields.Field]) -> Iterator[list[Cell]]:
    """Yield the headings, and then the cells of each row. A row's lines do not fit in a cell."""
    exported = [field for field in listed if field.kind != "lines"]
    with_currency = _first_of_each_currency(exported)
    headings: list[Cell] = []
    for field in exported:
        headings.append(_heading(field))
        if field.name in with_currency:
            headings.append(_currency_heading(field))
    yield headings

    for batch in db.session.scalars(query.execution_options(yield_per=EXPORT_BATCH)).partitions():
        load_references(batch, exported)
        for row in batch:
            yield _cells_of_row(row, exported, with_currency)


def _cells_of_row(
    row: TenantModel, exported: list[fields.Field], with_currency: list[str]
) -> list[Cell]:
    cells = []
    for field in exported:
        cells.append(_cell(_value(row, field)))
        if field.name in with_currency:
            cells.append(fields.figure(row, field.name).currency)
    return cells


def _first_of_each_currency(exported: list[fields.Field]) -> list[str]:
    """Name the amounts that a currency follows. A row's own share one, but a total may not."""
    first: dict[str, str] = {}
    for field in exported:
        if field.kind == "money":
            first.setdefault(fields.currency_name(field), field.name)
    return list(first.values())


def _currency_heading(field: fields.Field) -> str:
    if fields.currency_name(field) == "currency":
        return translate(_("Currency"))
    return translate(_("%(field)s (currency)", field=field.label))


def _heading(field: fields.Field) -> str:
    """Name the zone in a time's heading, since a spreadsheet cannot read it from the cell."""
    heading = translate(field.label)
    return f"{heading} ({reader_zone()})" if field.kind == "datetime" else heading


def _value(row: TenantModel, field: fields.Field) -> object:
    if field.kind == "author":
        return translate(authors.name_of(row, field.name))
    if field.kind == "money":
        figure = fields.figure(row, field.name)
        return translate(figure.missing_because) if figure.missing_because else figure.amount
    return getattr(row, field.name)


def _cell(value: object) -> Cell:
    match value:
        case bool():
            return translate(_("Yes") if value else _("No"))
        case None | int() | Decimal():
            return value
        case datetime():
            local = value.astimezone(reader_zone()).replace(tzinfo=None)
            return local.isoformat(" ", "seconds")
        case list():
            return ", ".join(sorted((translate(str(row)) for row in value), key=sort_key))
    return translate(str(value))
