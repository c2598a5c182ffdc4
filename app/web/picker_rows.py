"""Finds the rows that pickers offer.

The pickers in a form's lines share one `PickerRows` for each model. So a form with many lines makes
no more queries than a form with one.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any
from uuid import UUID

from sqlalchemy import Select, select
from wtforms import SelectChoice

from app.domain.paging import count_up_to
from app.models import TenantModel, db
from app.models.folding import sort_key
from app.web.option_labels import labels_of


class PickerRows:
    """Asks the database each question about a model's rows once, for all of its pickers."""

    def __init__(self, model: type[TenantModel], count_to: int) -> None:
        self.model = model
        self.count = count_up_to(select(model), count_to)
        self.held_ids: set[UUID] = set()  # what any of the pickers has chosen, or had before
        self._exists: dict[UUID, bool] = {}
        self._rows: dict[UUID, TenantModel | None] = {}
        self._found: dict[str, Sequence[TenantModel]] = {}

    @cached_property
    def every_choice(self) -> list[SelectChoice]:
        return choices_for(db.session.scalars(select(self.model)).unique())

    def has_all(self, ids: set[UUID]) -> bool:
        """Say whether each id is that of one of the organization's rows."""
        unasked = (self.held_ids | ids).difference(self._exists)
        if not unasked.isdisjoint(ids):
            query = select(self.model.id).where(self.model.id.in_(unasked))
            found = set(db.session.scalars(query))
            self._exists |= {row_id: row_id in found for row_id in unasked}
        return all(self._exists[row_id] for row_id in ids)

    def with_ids(self, ids: set[UUID]) -> list[TenantModel]:
        """Return those of these rows that exist."""
        unasked = (self.held_ids | ids).difference(self._rows)
        if not unasked.isdisjoint(ids):
            query = select(self.model).where(self.model.id.in_(unasked))
            self._rows |= dict.fromkeys(unasked)
            self._rows |= {row.id: row for row in db.session.scalars(query).unique()}
        rows = [self._rows[row_id] for row_id in ids]
        return [row for row in rows if row is not None]

    def found_by(self, text: str, search: Callable[[str], Select[Any]]) -> Sequence[TenantModel]:
        """Return the rows that a search for this text finds."""
        if text not in self._found:
            self._found[text] = db.session.scalars(search(text)).all()
        return self._found[text]


def choices_for(rows: Iterable[TenantModel]) -> list[SelectChoice]:
    """Return a choice for each row, in the order of their names."""
    ordered = sorted(rows, key=lambda row: (sort_key(str(row)), row.created_at))
    labels = labels_of(ordered)
    return [SelectChoice(str(row.id), labels[row]) for row in ordered]
