"""A list that is searched, filtered, sorted and exported as its URL says."""

from collections.abc import Sequence
from functools import cached_property

from flask import Response, abort
from sqlalchemy import Select

from app.domain.paging import Page, page_of_many
from app.domain.searching import exact_number_first
from app.domain.text import humanize
from app.i18n import _
from app.web.downloads import csv_file
from app.web.forms import argument, page_number
from app.web.lists import exports, sorting
from app.web.lists.filters import ListFilters
from app.web.lists.preloading import load_references
from app.web.lists.tables import Row, Table, Totals


class RowList(Table[Row]):
    """The rows of a query, with the names of the fields that the list shows.

    Those fields, and those in `also`, get filters and are exported. The newest rows come first,
    unless the URL's `sort` names a field, as `title` or `-title`.
    """

    def __init__(self, query: Select[Row], *names: str, also: Sequence[str] = ()) -> None:
        super().__init__(query, *names, also=also)
        wanted = argument("sort")
        self.sort = wanted if self.sorts_by(wanted.removeprefix("-")) else ""

    @cached_property
    def page(self) -> Page[Row]:
        """The page of rows that the URL asks for. It is empty if a filter is not valid."""
        if self.filters.has_errors:
            return Page([], 1, 0, 1)
        page = page_of_many(self._final_query(), page_number())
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

    def csv(self, filename: str) -> Response:
        """Stream the rows of every page as a CSV file."""
        if self.filters.has_errors:
            abort(400, _("A filter is not valid. Go back to the list and choose again."))
        return csv_file(filename, exports.cells_of(self._final_query(), self.fields.values()))

    def _final_query(self) -> Select[Row]:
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
