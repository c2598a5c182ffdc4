"""The latest rows of a query, for the page of the row that they belong or refer to."""

from collections.abc import Sequence
from functools import cached_property

from sqlalchemy import Select

from app.domain.paging import PER_PAGE, Timeline, timeline_of
from app.web.lists.preloading import load_references
from app.web.lists.tables import Row, Table, Totals

LATEST_ROWS = 10


class Latest(Table[Row]):
    """The newest rows of a query, with the totals of them all. Nothing is read until it is shown.

    `before` is a cursor from `timeline.older`, and gives the rows that follow it.
    """

    def __init__(
        self, query: Select[Row], *names: str, also: Sequence[str] = (), before: str = ""
    ) -> None:
        super().__init__(query, *names, also=also)
        self.before = before

    @cached_property
    def timeline(self) -> Timeline[Row]:
        per_page = PER_PAGE if self.is_conversation else LATEST_ROWS
        timeline = timeline_of(self.query.order_by(None), self.before, per_page=per_page)
        load_references(timeline.items, self.fields.values())
        return timeline

    @cached_property
    def totals(self) -> Totals:
        return self.add_up(self.query)

    @property
    def is_conversation(self) -> bool:
        """Whether the rows are like comments: each has a long text, and no state or total."""
        has_text = any(field.kind == "text" and field.required for field in self.fields.values())
        needs_table = any(column.has_total or column.role == "state" for column in self.columns)
        return has_text and not needs_table

    @property
    def texts_below_title(self) -> list[str]:
        """Name the long texts that have no column. A table shows them whole, below the title."""
        texts = [name for name, field in self.fields.items() if field.kind == "text"]
        return [name for name in texts if name not in self.names]
