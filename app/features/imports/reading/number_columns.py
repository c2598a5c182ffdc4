"""Reads the cells of a column of numbers or amounts. columns.py explains the methods."""

from decimal import Decimal
from functools import cache, cached_property
from typing import Any

from babel.numbers import get_currency_name

from app.adapters.sheets import Amount, Cell
from app.domain.currency import TypedAmount, check_amount
from app.features.imports.reading import numbers
from app.features.imports.reading.columns import Column
from app.features.imports.reading.headings import currency_in, is_currency
from app.features.imports.reading.names import quoted
from app.features.imports.reading.plan import DECIMAL_SIGN
from app.features.imports.reading.words import languages
from app.i18n import _, currencies, money, number
from app.models.fields.limits import MAX_DECIMAL, MAX_WHOLE_NUMBER
from app.web.typed_values import not_an_amount

MAX_OWN_NUMBER = 999_999_999  # this leaves a sequence room to go on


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


class SequenceColumn(WholeNumberColumn):
    def clean(self, value: Decimal) -> int:
        if not 1 <= value <= MAX_OWN_NUMBER:
            raise self._not_a_number()
        return super().clean(value)

    def show(self, value: Decimal) -> str:
        return str(value)

    def _not_a_number(self) -> ValueError:
        return ValueError(
            _(
                "Enter a number from 1 to %(most)s, or leave this column out for new numbers.",
                most=number(MAX_OWN_NUMBER),
            )
        )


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
