"""Whatever a page prints, its form reads, and what is not clear is refused with the reason."""

import random
from decimal import Decimal

import pytest

from app.i18n import currencies, money, translate, using_language
from app.web.amounts import parse_amount
from app.web.numbers import ungrouped

LANGUAGES = ["en", "de", "de_CH", "fr", "nl", "da", "es", "hi", "ja", "ar", "he", "fa", "sv", "fy"]
CURRENCIES = ["USD", "EUR", "CHF", "JPY", "KWD", "CAD", "DKK", "INR", "AED", "XOF", "BRL"]


@pytest.mark.parametrize(
    ("language", "amount", "currency", "printed"),
    [
        ("en", "1250.5", "USD", "$1,250.50"),
        ("en", "-1250.000", "JPY", "-¥1,250"),
        ("en", "1.25", "KWD", "KWD 1.250"),
        ("en", "-0.000", "EUR", "€0.00"),
        ("en", "1.005", "EUR", "€1.005"),  # stored past the guard, and still not misreported
        ("de", "1250.500", "EUR", "1.250,50 €"),
    ],
)
def test_an_amount_is_printed_with_its_currencys_decimals(language, amount, currency, printed):
    assert translate(money(Decimal(amount), currency), language).replace("\xa0", " ") == printed


@pytest.mark.parametrize("language", LANGUAGES)
def test_what_is_printed_is_read(language):
    chance = random.Random(language)
    with using_language(language):
        for currency in CURRENCIES:
            decimals = currencies.decimals_of(currency)
            for digits in (1, 4, 6, 7, 12 + decimals):
                amount = Decimal(chance.randrange(1 - 10**digits, 10**digits)).scaleb(-decimals)
                assert parse_amount(translate(money(amount, currency)), currency) == amount
                assert parse_amount(translate(ungrouped(str(amount))), currency) == amount


@pytest.mark.parametrize(
    ("language", "typed", "currency", "amount"),
    [
        ("en", "12,50 eur", "EUR", "12.5"),
        ("en", "$1,250", "USD", "1250"),
        ("en", "1,250", "JPY", "1250"),
        ("en", "$.50", "USD", "0.5"),
        ("en", "$12", "CAD", "12"),
        ("en", "\N{MINUS SIGN}€ ١٢.٥", "EUR", "-12.5"),
        ("en", "￥１２", "JPY", "12"),
        ("de", "1.250", "EUR", "1250"),
        ("de", "1,250", "KWD", "1.25"),
        ("da", "kr.12", "DKK", "12"),
    ],
)
def test_what_people_type_is_read(language, typed, currency, amount):
    with using_language(language):
        assert parse_amount(typed, currency) == Decimal(amount)


@pytest.mark.parametrize(
    ("language", "typed", "currency", "reason"),
    [
        ("en", "1.005", "EUR", "EUR has at most 2 decimals"),
        ("en", "1.000", "JPY", "JPY has no decimals"),
        ("en", "1.0005", "KWD", "as in 1250.500"),
        ("en", "1,250", "EUR", "Write 1250, or 1.25"),
        ("en", "KWD 1,250", "KWD", "two ways"),
        ("de", "1.250", "KWD", "two ways"),
        ("en", "$12", "EUR", r"in EUR, and \$ stands for another"),
        ("en", "12 chf", "EUR", "chf stands for another"),
        ("en", "CA$12", "USD", "stands for another"),
        ("en", "1000000000000", "EUR", "at most 12 digits"),
        *(
            ("en", typed, "EUR", "Enter an amount, as in")
            for typed in ("NaN", "1e3", "12k", "--1", "1-2", "(12)", "12,-", "€", "1" * 100_000)
        ),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_not_clear_is_refused(language, typed, currency, reason):
    with using_language(language), pytest.raises(ValueError, match=reason):
        parse_amount(typed, currency)
