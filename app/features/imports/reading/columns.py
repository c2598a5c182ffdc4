"""Reads the cells of one column as values of its field. There is a class for each kind of field.

A method that cannot use a cell raises a ValueError, which says what to enter.
"""

import re
from collections.abc import Mapping
from datetime import UTC, date, datetime, time
from decimal import Decimal
from functools import cache, cached_property
from typing import Any, TypeVar

from babel.numbers import get_currency_name

from app.adapters.sheets import Amount, Cell
from app.domain.currency import TypedAmount, check_amount
from app.domain.text import humanize
from app.features.imports.reading import days, numbers
from app.features.imports.reading.headings import currency_in, is_currency, zone_in
from app.features.imports.reading.names import quoted
from app.features.imports.reading.plan import CENTURY, DECIMAL_SIGN, ORDER, Plan
from app.features.imports.reading.words import composed, languages, tidy, translations_of, yes_or_no
from app.i18n import _, currencies, dates, joined, money, number
from app.models import TenantModel, fields
from app.models.fields.limits import MAX_DECIMAL, MAX_WHOLE_NUMBER
from app.models.folding import fold
from app.web.typed_values import not_an_amount, read_email, read_url, tidy_paragraphs, within_years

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


class DecimalColumn(Column):
    def read(self, cell: Cell) -> Decimal:
        value, unit = self._number_in(cell)
        if unit and not is_currency(unit):
            raise self._not_a_number()
        return value

    def clean(self, value: Decimal) -> Any:
        if abs(value) > MAX_DECIMAL or value != round(value, 2):
            raise not_an_amount()
        return currencies.with_decimals(value, 2)

    def show(self, value: Decimal) -> str:
        return number(value)

    def _number_in(self, cell: Cell) -> tuple[Decimal, str]:
        if isinstance(cell, int | Decimal) and not isinstance(cell, bool):
            return Decimal(cell), cell.currency if isinstance(cell, Amount) else ""
        written = numbers.parse(self.plan.text_of(cell) if isinstance(cell, str) else "")
        if not written.readings:
            raise self._not_a_number()
        return self._settled(written.readings, DECIMAL_SIGN), written.unit

    def _not_a_number(self) -> ValueError:
        return not_an_amount()


class WholeNumberColumn(DecimalColumn):
    def clean(self, value: Decimal) -> int:
        if abs(value) > MAX_WHOLE_NUMBER or value != int(value):
            raise self._not_a_number()
        return int(value)

    def show(self, value: Decimal) -> str:
        return number(value) if self.field.has_total else str(value)  # it may be a year

    def _not_a_number(self) -> ValueError:
        most = number(MAX_WHOLE_NUMBER)
        return ValueError(_("Enter a whole number, up to %(most)s either side of zero.", most=most))


class MoneyColumn(DecimalColumn):
    """Reads an amount in `currency`, which the reader sets for each row."""

    currency = ""

    def read(self, cell: Cell) -> Decimal:
        value, unit = self._number_in(cell)
        if unit and not (is_currency(unit) or stands_for(unit, self.currency)):
            raise self._not_a_number()
        require_currency(unit or self._unit_in_heading, self.currency)
        return value

    def clean(self, value: Decimal) -> Decimal:
        check_amount(value, self.currency)
        exact = currencies.with_decimals(value, currencies.decimals_of(self.currency))
        return TypedAmount.of(exact, self.currency)

    def show(self, value: Any) -> str:
        return money(value, getattr(value, "currency", self.currency))

    def _not_a_number(self) -> ValueError:
        return ValueError(
            _("Enter an amount, as in %(example)s.", example=money(1250, self.currency))
        )

    @cached_property
    def _unit_in_heading(self) -> str:
        return currency_in(self.plan.headings[self.index], self.field)


class DayColumn(Column):
    def read(self, cell: Cell) -> date:
        return self._moment_in(cell)[0].date()

    def clean(self, value: date) -> date:
        return within_years(value)

    def show(self, value: Any) -> str:
        return dates.day(value)

    def _moment_in(self, cell: Cell) -> tuple[datetime, str]:
        """Return the day and the time on the clock, and the zone if the cell names one."""
        if isinstance(cell, datetime):
            return cell, ""
        if isinstance(cell, date):
            return datetime.combine(cell, time()), ""
        century = self.plan.format_of(self.index, CENTURY)
        written = days.parse(self.plan.text_of(cell), century)
        if not written.readings:
            raise self._not_a_day()
        if written.has_open_century and not century:
            raise ValueError(_("Write the year with four digits."))
        order = self.plan.format_of(self.index, ORDER)
        if order and not {order, days.CERTAIN} & set(written.readings):
            raise ValueError(
                _("The other dates in this column have another order of day and month.")
            )
        day = self._settled(written.readings, ORDER)
        return datetime.combine(day, written.clock), written.zone

    def _not_a_day(self) -> ValueError:
        return ValueError(_("Enter a date, as in 2030-01-31."))


class MomentColumn(DayColumn):
    """Reads a time in the zone that its cell or its heading names, or else in the reader's."""

    def __init__(self, plan: Plan, index: int, field: fields.Field) -> None:
        super().__init__(plan, index, field)
        self.zone = zone_in(plan.headings[index])

    def read(self, cell: Cell) -> datetime:
        on_the_clock, zone = self._moment_in(cell)
        within_years(on_the_clock)
        if zone in ("z", "utc", "gmt"):
            return on_the_clock.replace(tzinfo=UTC)
        if zone.startswith(("+", "-")):
            try:
                return datetime.fromisoformat(f"{on_the_clock.isoformat()}{zone}")
            except ValueError:
                raise self._not_a_day() from None
        for turn in (0, 1):  # when the clocks go back, an hour comes twice
            moment = on_the_clock.replace(tzinfo=self.zone, fold=turn)
            if zone in ("", str(moment.tzname()).lower()):
                return moment
        raise ValueError(_("Leave the zone out, or write it as in +01:00."))

    def clean(self, value: Any) -> datetime:
        moment: datetime = value.astimezone(UTC)
        if moment.astimezone(value.tzinfo).time() != value.time():
            raise ValueError(_("The clocks skip this time on that day. Enter another."))
        return moment

    def is_held_by(self, row: TenantModel, value: datetime) -> bool:
        """A spreadsheet drops the seconds when it saves a CSV again."""
        stored = getattr(row, self.field.attribute)
        if stored is None:
            return False
        shown = stored.astimezone(value.tzinfo).replace(microsecond=0)
        return value in (shown, shown.replace(second=0))

    def show(self, value: Any) -> str:
        return dates.moment(value)

    def _not_a_day(self) -> ValueError:
        return ValueError(_("Enter a date and time, as in 2030-01-31 09:30."))


COLUMNS_BY_KIND: dict[str, type[Column]] = {
    "string": Column,
    "text": ParagraphsColumn,
    "email": EmailColumn,
    "url": UrlColumn,
    "bool": YesNoColumn,
    "choice": ChoiceColumn,
    "state": ChoiceColumn,
    "int": WholeNumberColumn,
    "sequence": WholeNumberColumn,
    "decimal": DecimalColumn,
    "money": MoneyColumn,
    "date": DayColumn,
    "datetime": MomentColumn,
}


def require_currency(sign: str, currency: str) -> None:
    """Raise a ValueError if there is a sign, and it is not this currency's."""
    if sign and not stands_for(sign, currency):
        raise ValueError(
            _(
                "This amount is in %(currency)s, and %(sign)s stands for another currency.",
                currency=currency,
                sign=quoted(sign),
            )
        )


def stands_for(sign: str, currency: str) -> bool:
    return sign.casefold().rstrip(".") in _signs_of(currency, languages())


@cache
def _signs_of(currency: str, in_languages: tuple[str, ...]) -> set[str]:
    signs = [get_currency_name(currency, locale="en")]
    for language in in_languages:
        signs += currencies.signs_of(currency, language)
    return {sign.casefold().rstrip(".") for sign in signs}


def _without_spacing(text: str) -> str:
    """Drop accents, and what stands between letters. The signs in A- and 1.5 mean something."""
    return re.sub(r"(?<=[^\W\d])[ _-]+(?=[^\W\d])", "", fold(text))
