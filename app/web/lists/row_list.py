"""A list that is searched, filtered, sorted and exported as its URL says."""

from collections.abc import Collection, Sequence
from copy import copy
from functools import cached_property
from typing import Self
from uuid import UUID

from flask import Response, abort
from sqlalchemy import Select, func, select

from app.domain.paging import Page, page_of_many
from app.domain.searching import exact_number_first
from app.domain.text import humanize
from app.i18n import _
from app.models import db
from app.tenancy import visibility
from app.web import workbooks
from app.web.downloads import csv_file, xlsx_file
from app.web.forms import argument, page_number
from app.web.lists import sorting
from app.web.lists.exports import Export
from app.web.lists.filters import ListFilters
from app.web.lists.preloading import load_references
from app.web.lists.tables import Row, Table, Totals


class RowList(Table[Row]):
    """The rows of a query, with the names of the fields that the list shows.

    Those fields, and those in `also`, get filters and are exported. The newest rows come first,
    unless the URL's `sort` names a field, as `title` or `-title`.
    """

    exports_keys = False  # whether its export has each row's id, for an import to find it by

    def __init__(self, query: Select[Row], *names: str, also: Sequence[str] = ()) -> None:
        super().__init__(visibility.narrowed(query), *names, also=also)
        wanted = argument("sort")
        self.sort = wanted if self.sorts_by(wanted.removeprefix("-")) else ""

    @cached_property
    def page(self) -> Page[Row]:
        """The page of rows that the URL asks for. It is empty if a filter is not valid."""
        if self.filters.has_errors:
            return Page([], 1, 0, 1)
        page = page_of_many(self.selected(), page_number())
        load_references(page.items, self.fields.values())
        return page

    @cached_property
    def filters(self) -> ListFilters:
        """The filters on its fields, filled in from the URL."""
        return ListFilters(self.model, list(self.fields.values()))

    @cached_property
    def totals(self) -> Totals:
        """The totals of the rows that the search and the filters leave, on every page."""
        if self.filters.has_errors:
            return {}
        return self.add_up(self.filters.narrow(self.query))

    @property
    def is_narrowed(self) -> bool:
        """Whether a search or a filter is in use."""
        return bool(argument("q")) or self.filters.is_in_use

    def sorts_by(self, name: str) -> bool:
        """Say whether the list can be sorted by this field."""
        return name in self.fields and sorting.is_sortable(self.fields[name])

    def label_of(self, name: str) -> str:
        """Return a field's label. Any other heading is taken for a label already."""
        return self.fields[name].label if name in self.fields else humanize(name)

    def only(self, ids: Collection[UUID]) -> Self:
        """Return this list with none but these rows. Call it before you read `page` or `totals`."""
        narrowed = copy(self)
        narrowed.query = self.query.where(self.model.id.in_(ids))
        return narrowed

    def export(self, kind: str) -> Response:
        """Serve the rows of every page as a file of this kind, "xlsx" or "csv"."""
        write = {"xlsx": self.xlsx, "csv": self.csv}[kind]
        return write(f"{self.model.__tablename__.replace('_', '-')}.{kind}")

    def xlsx(self, filename: str) -> Response:
        """Serve the rows of every page as an Excel workbook."""
        query = self.selected()
        unsorted = query.with_only_columns(self.model.id).order_by(None).subquery()
        count = db.session.scalars(select(func.count()).select_from(unsorted)).one()
        workbooks.refuse_too_many(count)
        export = Export(self.fields.values(), with_labels=True, with_keys=self.exports_keys)
        return xlsx_file(filename, export.rows_of(query))

    def csv(self, filename: str) -> Response:
        """Stream the rows of every page as a CSV file."""
        export = Export(self.fields.values(), with_labels=False, with_keys=self.exports_keys)
        return csv_file(filename, export.rows_of(self.selected()))

    def selected(self) -> Select[Row]:
        """Select the rows of every page, in their order. It answers 400 to a filter's error."""
        if self.filters.has_errors:
            abort(400, _("A filter is not valid. Go back to the list and choose again."))
        query = self._sorted(self.filters.narrow(self.query))
        return query.order_by(self.model.created_at.desc(), self.model.id.desc())

    def _sorted(self, query: Select[Row]) -> Select[Row]:
        if self.sort:
            field = self.fields[self.sort.removeprefix("-")]
            return sorting.sorted_by(query, field, descending=self.sort.startswith("-"))
        numbers = []
        for field in self.fields.values():
            if field.kind in ("sequence", "int") and not field.is_computed:
                numbers.append(getattr(self.model, field.name))
        return query.order_by(*exact_number_first(argument("q"), *numbers))
