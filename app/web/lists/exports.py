"""Turns a list's rows into the cells of a spreadsheet."""

from collections.abc import Iterable, Iterator
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import Select

from app.domain import authors
from app.domain.text import humanize
from app.i18n import _, translate
from app.models import Membership, TenantModel, db, fields
from app.models.folding import sort_key
from app.web.lists.preloading import load_references
from app.web.spreadsheets import Cell
from app.web.times import reader_zone
from app.web.values import HIDDEN, refers_to_hidden

EXPORT_BATCH = 500
ID_HEADING = "ID"  # the same in every language


class Export:
    """The cells of these fields. A row's lines do not fit in a cell, and are left out.

    `with_labels` gives choices and states as the reader sees them, not as they are stored.
    `with_keys` adds what finds a row again: its id in a last column, and a member's address in
    place of their name.
    """

    def __init__(
        self, listed: Iterable[fields.Field], *, with_labels: bool, with_keys: bool
    ) -> None:
        self.fields = [field for field in listed if field.kind != "lines"]
        self.with_labels = with_labels
        self.with_keys = with_keys
        self.before_a_currency = _first_of_each_currency(self.fields)

    def rows_of(self, query: Select[Any]) -> Iterator[list[Cell]]:
        """Yield the headings, and then the cells of each row."""
        yield self.headings()
        found = db.session.scalars(query.execution_options(yield_per=EXPORT_BATCH))
        for batch in found.partitions():
            load_references(batch, self.fields)
            for row in batch:
                yield self.cells_of(row)

    def headings(self) -> list[Cell]:
        headings: list[Cell] = []
        for field in self.fields:
            headings.append(_heading(field))
            if field.name in self.before_a_currency:
                headings.append(_currency_heading(field))
        if self.with_keys:
            headings.append(ID_HEADING)
        return headings

    def cells_of(self, row: TenantModel) -> list[Cell]:
        cells = []
        for field in self.fields:
            cells.append(self.cell_of(row, field))
            if field.name in self.before_a_currency:
                cells.append(fields.figure(row, field.name).currency)
        if self.with_keys:
            cells.append(str(row.id))
        return cells

    def cell_of(self, row: TenantModel, field: fields.Field) -> Cell:
        value = _value(row, field)
        match value:
            case bool():
                return translate(_("Yes") if value else _("No"))
            case datetime():
                return value.astimezone(reader_zone()).replace(tzinfo=None, microsecond=0)
            case None | int() | Decimal() | date():
                return value
            case list():
                return ", ".join(sorted(map(self._name_of, value), key=sort_key))
            case str() if field.choices and self.with_labels:
                return translate(humanize(value))
        return self._name_of(value)

    def _name_of(self, value: object) -> str:
        if isinstance(value, Membership) and self.with_keys:
            return value.user.email
        return translate(str(value))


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
    # An import takes this word for what the row has, where an empty cell would clear it.
    return HIDDEN if refers_to_hidden(row, field) else getattr(row, field.name)
