"""What is known of currencies: their decimals, their names, and where their signs stand."""

import re
from contextlib import suppress
from decimal import Decimal
from functools import cache

from babel import Locale, UnknownLocaleError
from babel.core import get_global
from babel.numbers import format_currency, get_currency_symbol, get_territory_currencies

from app.i18n import catalogues

# These are ISO 4217's. Babel's follow everyday use, and may change with its version, which would
# round the stored invoices anew.
WITH_NO_DECIMALS = [
    "BIF", "CLP", "DJF", "GNF", "ISK", "JPY", "KMF", "KRW", "PYG", "RWF", "UGX", "VND", "VUV",
    "XAF", "XOF", "XPF",
]  # fmt: skip
WITH_THREE_DECIMALS = ["BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"]
UNUSUAL_DECIMALS = dict.fromkeys(WITH_NO_DECIMALS, 0) | dict.fromkeys(WITH_THREE_DECIMALS, 3)
USUAL_DECIMALS = 2
MOST_DECIMALS = 3

BETWEEN_LETTER_AND_DIGIT = re.compile(r"(?<=[A-Z])(?=1)|(?<=1)(?=[A-Z])")


def decimals_of(currency: str) -> int:
    return UNUSUAL_DECIMALS.get(currency, USUAL_DECIMALS)


def with_decimals(amount: Decimal | int, decimals: int) -> Decimal:
    """Add or drop zeros at the end, so that the amount has these decimals. It never rounds."""
    exact = Decimal(amount)
    written = Decimal(f"{exact:z.{decimals}f}")
    return written if written == exact else exact


@cache
def in_use() -> list[str]:
    """Return the codes of the currencies that some country pays with, in order."""
    codes = set()
    for territory in get_global("territory_currencies"):
        codes.update(get_territory_currencies(territory))
    return sorted(codes)


def with_sign(digits: str, currency: str, language: str, is_negative: bool) -> str:
    """Put the currency's sign and any minus around the digits, as the language does."""
    return _one_unit(currency, language, is_negative).replace("1", digits, 1)


@cache
def signs_of(currency: str, language: str) -> list[str]:
    """Return what stands for the currency: its code, and its signs abroad and at home."""
    locales = [catalogues.locale(language), catalogues.locale(catalogues.ENGLISH)]
    with suppress(ValueError, UnknownLocaleError):  # a code starts with its country, if it has one
        locales.append(Locale.parse(f"und_{currency[:2]}"))
    return [currency, *(get_currency_symbol(currency, locale) for locale in locales)]


@cache
def _one_unit(currency: str, language: str, is_negative: bool) -> str:
    """Format the amount 1. Babel would take a longer one's Swiss apostrophes for quotes."""
    locale = catalogues.locale(language)
    usual_pattern = locale.currency_formats["standard"].pattern
    pattern = re.sub(r"[#,]*0(\.0+)?", "0", usual_pattern)
    one = -1 if is_negative else 1
    written = format_currency(one, currency, pattern, locale, currency_digits=False)
    return BETWEEN_LETTER_AND_DIGIT.sub("\N{NO-BREAK SPACE}", written)
