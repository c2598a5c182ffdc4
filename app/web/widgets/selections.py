"""Some of a list's rows, named by the list's own filters.

A widget's number and its link both come from one selection, so they cannot disagree.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Self
from uuid import UUID

from sqlalchemy import ColumnElement, Select, func, select

from app.domain import totals
from app.domain.paging import having
from app.domain.resources import Resource
from app.i18n import dates, translate
from app.i18n.numbers import ungrouped
from app.models import db, fields
from app.web.arguments import argument
from app.web.lists import ranges
from app.web.lists.filters import fields_by_argument
from app.web.resources import filtered_url


@dataclass(frozen=True)
class Selection:
    resource: Resource
    parent_id: UUID | None
    # By the filter's name in the URL. One on choices or references may have a list of values.
    filters: Mapping[str, Any]

    def where(self, filters: Mapping[str, Any]) -> Self:
        """Return the selection with these filters too. They replace any of the same name."""
        return replace(self, filters={**self.filters, **filters})

    @property
    def url(self) -> str:
        """The URL of the list that shows these rows."""
        arguments = {}
        for name, value in self.filters.items():
            arguments[name] = [_in_a_url(each) for each in as_list(value)]
        return filtered_url(self.resource, self.parent_id, arguments)

    def query(self) -> Select[Any]:
        query = self.resource.query(parent_id=self.parent_id)
        filtered = filters_of(self.resource)
        for name, value in self.filters.items():
            query = query.where(*_conditions(filtered[name], name, value))
        return query

    def count(self) -> int:
        rows = self._columns().subquery()
        return db.session.execute(select(func.count()).select_from(rows)).scalar_one()

    def count_by(self, group: ColumnElement[Any]) -> dict[Any, int]:
        """Count the rows for each value that `group` has among them."""
        value = self._columns(group.label("its group")).subquery().c["its group"]
        return dict(db.session.execute(select(value, func.count()).group_by(value)).all())

    def is_slow_to_add_up(self, total: fields.Field | None) -> bool:
        """Say whether the total has to wait until the reader asks for it, as in a list."""
        if total is None or argument("totals") == "all":
            return False
        return bool(totals.slow_among(self.query(), [total.name]))

    def _columns(self, *columns: ColumnElement[Any]) -> Select[Any]:
        """Without the id, a query with DISTINCT would count equal values once."""
        row_id = self.resource.model.id
        chosen = self.query().with_only_columns(row_id, *columns, maintain_column_froms=True)
        return chosen.order_by(None)


def filters_of(resource: Resource) -> dict[str, fields.Field]:
    """Return the field of each filter that the resource's list has."""
    names = [*resource.columns, *resource.facts, "created_at"]
    return fields_by_argument([fields.get(resource.model, name) for name in names])


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _conditions(field: fields.Field, name: str, value: Any) -> list[ColumnElement[bool]]:
    if not ranges.has_range(field):
        return [having(field.model, field.attribute, *as_list(value))]
    start, _end = ranges.names_of_ends(field)
    if name == start:
        return ranges.conditions(field, value, None, dates.zone())
    return ranges.conditions(field, None, value, dates.zone())


def _in_a_url(value: object) -> str:
    """Write a value as the reader would type it into the filter."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, Decimal | float):
        return translate(ungrouped(f"{Decimal(str(value)).normalize():f}"))
    return str(value)
