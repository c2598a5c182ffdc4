"""Reads the cells of one column as values of its field. There is a class for each kind of field.

A method that cannot use a cell raises a ValueError, which says what to enter.
"""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeVar

from app.adapters.sheets import Cell
from app.domain.text import humanize
from app.features.imports.reading.plan import Plan
from app.features.imports.reading.words import composed, tidy, translations_of, yes_or_no
from app.i18n import _, joined
from app.models import TenantModel, fields
from app.models.folding import fold
from app.web.typed_values import read_email, read_url, tidy_paragraphs

T = TypeVar("T")
MAX_LISTED_CHOICES = 12


class Column:
    """Reads one line of text. The other kinds replace what differs."""

    def __init__(self, plan: Plan, index: int, field: fields.Field) -> None:
        self.plan = plan
        self.index = index
        self.field = field

    def read(self, cell: Cell) -> Any:
        """Return what a filled cell says, whether or not the field can hold that."""
        return tidy(self.plan.text_of(cell))

    def clean(self, value: Any) -> Any:
        """Return the value as it is stored. A value that a row already has is never cleaned."""
        return value

    def is_held_by(self, row: TenantModel, value: Any) -> bool:
        """Say whether the row has this value, as far as an export shows it."""
        stored = getattr(row, self.field.attribute)
        return bool(value == (tidy(stored) if isinstance(stored, str) else stored))

    def show(self, value: Any) -> str:
        return str(value)

    def _settled(self, readings: Mapping[str, T], subject: str) -> T:
        """Return the reading in the column's format, or else the only one that there is."""
        chosen = self.plan.format_of(self.index, subject)
        if chosen in readings:
            return readings[chosen]
        if len(set(readings.values())) > 1:
            raise ValueError(
                _("This can be read in two ways. Write it like the rest of its column.")
            )
        return next(iter(readings.values()))


class ParagraphsColumn(Column):
    def read(self, cell: Cell) -> str:
        return composed(tidy_paragraphs(self.plan.text_of(cell)))

    def is_held_by(self, row: TenantModel, value: str) -> bool:
        stored = getattr(row, self.field.attribute) or ""
        return value.splitlines() == composed(tidy_paragraphs(stored)).splitlines()


class EmailColumn(Column):
    def clean(self, value: str) -> str:
        return read_email(value.removeprefix("mailto:"))


class UrlColumn(Column):
    def clean(self, value: str) -> str:
        return read_url(value)


class YesNoColumn(Column):
    def read(self, cell: Cell) -> bool:
        answer = yes_or_no(self.plan.text_of(cell))
        if answer is None:
            raise ValueError(_("Enter %(yes)s or %(no)s.", yes=_("Yes"), no=_("No")))
        return answer

    def show(self, value: bool) -> str:
        return _("Yes") if value else _("No")


class ChoiceColumn(Column):
    """Reads a choice or a state, by its label in any language or as it is stored."""

    def read(self, cell: Cell) -> str:
        text = tidy(self.plan.text_of(cell))
        if text in self._spellings:
            return self._spellings[text]
        # Case and punctuation count only where they tell two choices apart, as in mW and MW.
        for simplify in (str.casefold, _without_spacing):
            wanted = simplify(text)
            alike = {value for each, value in self._spellings.items() if simplify(each) == wanted}
            if len(alike) == 1:
                return alike.pop()
        labels = [humanize(choice) for choice in self.field.choices]
        if len(labels) > MAX_LISTED_CHOICES:
            labels[MAX_LISTED_CHOICES:] = ["…"]
        raise ValueError(_("Enter one of these: %(choices)s.", choices=joined(", ", labels)))

    def show(self, value: str) -> str:
        return humanize(value)

    @cached_property
    def _spellings(self) -> dict[str, str]:
        spellings = {choice: choice for choice in self.field.choices}
        for choice in self.field.choices:
            for label in translations_of(humanize(choice)):
                spellings.setdefault(tidy(label), choice)
        return spellings


def _without_spacing(text: str) -> str:
    """Drop accents, and what stands between letters. The signs in A- and 1.5 mean something."""
    return re.sub(r"(?<=[^\W\d])[ _-]+(?=[^\W\d])", "", fold(text))
