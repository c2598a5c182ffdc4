"""The parsers of numbers and days, which need no database."""

import random
from datetime import date, time, timedelta
from decimal import Decimal

import pytest
from babel.dates import format_date
from babel.numbers import format_currency, get_decimal_symbol

from app.features.imports.reading import days, numbers
from app.models import now

MARCH_5 = date(2024, 3, 5)


@pytest.mark.parametrize(
    ("text", "meanings", "unit"),
    [
        ("1.234,50 €", ["1234.5"], "€"),
        ("-$1,234.50", ["-1234.5"], "$"),
        ("($1,234.50)", ["-1234.5"], "$"),
        ("12,50-", ["-12.5"], ""),
        ("1.234,- EUR", ["1234"], "EUR"),
        ("CHF 1'234.50", ["1234.5"], "CHF"),
        ("kr.12", ["12"], "kr."),
        ("12,34,567.5", ["1234567.5"], ""),
        ("007", ["7"], ""),
        ("0,125", ["0.125"], ""),
        ("1234.567", ["1234.567"], ""),
        ("1.234.567", ["1234567"], ""),
        ("1,234", ["1.234", "1234"], ""),
        ("1 2", [], ""),
        ("1.23.4", [], ""),
        ("1,234 567", [], ""),
        ("--1", [], ""),
        ("(1", [], ""),
        ("50+", [], ""),
        ("NaN", [], ""),
        ("9" * 100, [], ""),
    ],
)
def test_a_number_has_these_meanings(text, meanings, unit):
    written = numbers.parse(text)

    assert set(written.readings.values()) == set(map(Decimal, meanings))
    assert written.unit == unit


@pytest.mark.parametrize("locale", ["en_US", "de", "de_CH", "fr", "nl", "sv", "en_IN", "pt_BR"])
def test_an_amount_as_any_country_prints_it_has_one_meaning(locale):
    chance = random.Random(locale)
    for _ in range(200):
        amount = Decimal(chance.randint(-(10**9), 10**9) // 10 ** chance.randint(0, 8)) / 100
        written = numbers.parse(format_currency(amount, "EUR", locale=locale))

        assert written.readings == {get_decimal_symbol(locale): amount}


@pytest.mark.parametrize(
    "text",
    ["2024-03-05", "2024/3/5", "20240305", "45356", "5 Mar 2024", "05-MAR-24", "March 5th, 2024",
     "Dienstag, 5. März 2024", "5. Mrz. 2024"],
)  # fmt: skip
def test_a_day_can_be_certain(text):
    assert days.parse(text).readings == {days.CERTAIN: MARCH_5}


@pytest.mark.parametrize(
    "text",
    ["31.02.2024", "2024", "March 2024", "1.2.3", "5.3.", "12:30", "2024-03-05 25:00", "soon",
     "2024-03-05 13:00 pm", "1.1.2024 - 5.1.2024", "before 5.3.2024"],
)  # fmt: skip
def test_what_is_no_day_has_no_meaning(text):
    assert days.parse(text).readings == {}


@pytest.mark.parametrize(
    ("text", "clock", "zone"),
    [
        ("2024-03-05T14:07:09.123Z", time(14, 7, 9), "z"),
        ("2024-03-05 14:07+01:00", time(14, 7), "+01:00"),
        ("3/5/2024 12:07 AM", time(0, 7), ""),
        ("3/5/2024 2:07:09 p.m.", time(14, 7, 9), ""),
        ("Di., 05.03.2024 um 14:07 Uhr", time(14, 7), ""),
        ("5 Mar 2024, 14:07 CET", time(14, 7), "cet"),
        ("45356,75", time(18), ""),
    ],
)
def test_a_day_can_have_a_time(text, clock, zone):
    written = days.parse(text)

    assert MARCH_5 in written.readings.values()
    assert written.clock == clock
    assert written.zone == zone


@pytest.mark.parametrize(
    ("locale", "order"), [("en_US", "mdy"), ("en_GB", "dmy"), ("de", "dmy"), ("en_CA", "mdy")]
)
def test_a_day_as_a_country_prints_it_is_read_in_that_countrys_order(locale, order):
    chance = random.Random(locale)
    for _ in range(200):
        day = now().date() - timedelta(days=chance.randint(-3000, 17_000))
        style = chance.choice(["short", "medium", "long", "full"])
        readings = days.parse(format_date(day, style, locale)).readings

        assert readings.get(order, readings.get(days.CERTAIN)) == day


def test_no_text_makes_a_parser_fail():
    chance = random.Random(1)
    pieces = [*"0123456789.,-+/:() '€tz²٣\x00", "2024", "12", "mar", "pm", "ß"]
    for _ in range(5000):
        text = "".join(chance.choices(pieces, k=chance.randint(0, 12)))

        assert all(value.is_finite() for value in numbers.parse(text).readings.values())
        assert len(days.parse(text).readings) <= 3
