from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from app.adapters.sheets import Amount, ErrorCell
from app.domain import currency
from app.features.imports import reading
from app.features.imports.tests.reading.support import in_locale, read, stored
from app.i18n import translate
from app.models import now
from tests.resources.shop import customers, orders
from tests.support.cast import SYSTEM

pytestmark = pytest.mark.usefixtures("in_acme")


def column(heading, *cells, **options):
    """Read the cells as one column of a sheet of customers."""
    rows = [[f"Firm {number}", cell] for number, cell in enumerate(cells)]
    return read(customers, [["Name", heading], *rows], **options)


def causes(result):
    return [message for _number, _column, message in result.errors]


def shipped(heading, *cells):
    return read(orders, [["Subject", heading], *(["A", cell] for cell in cells)])


def test_a_file_as_people_save_it_gives_the_rows_of_a_clean_one():
    currency.change(SYSTEM, "EUR")
    clean = [
        ["Name", "Email", "Postcode", "Tier", "Active", "Staff", "Since", "Credit"],
        ["Acme AG", "a@example.com", "01067", "key_account", True, 1200, date(2024, 4, 3), 1234],
        ["Globex", None, 80331, "basic", False, 7, date(2024, 12, 31), Decimal("1234.5")],
    ]
    saved = (
        "Kunden 2024\r\n\r\nNAME;E-Mail;postcode;Tier;Active;Staff;Since;Credit\r\n"
        " Acme  AG ;A@Example.com;01067;KEY ACCOUNT;ja;1.200;03.04.2024;1.234 €\r\n"
        "Globex;;80331;;Nein;7,0;31.12.24;1.234,50 €\r\n"
    )

    result = read(customers, saved, save=True)

    assert result.errors == []
    assert result.questions == []
    assert [each.values for each in result.entries] == [
        each.values for each in read(customers, clean).entries
    ]
    assert stored(customers)[1].credit == Decimal("1234.50")


def test_a_column_that_fits_two_orders_asks_and_reads_nothing_until_it_is_answered():
    result = column("Since", "01/01/2024", "03/04/2024")

    (question,) = result.questions
    assert question.text == "What does “03/04/2024” mean in the column “Since”?"
    assert question.options == {
        "dmy": "3 Apr 2024: the day comes first",
        "mdy": "4 Mar 2024: the month comes first",
    }
    assert result.values("since") == [date(2024, 1, 1), None]
    answered = column("Since", "03/04/2024", answers={question.name: "mdy"})
    assert answered.values("since") == [date(2024, 3, 4)]


def test_one_cell_far_down_decides_for_its_whole_column():
    result = column("Since", *["03/04/2024"] * 150, "nonsense", "04/13/2024")

    assert result.questions == []
    assert result.values("since")[0] == date(2024, 3, 4)


def test_a_column_that_mixes_two_orders_asks_and_refuses_the_other_one():
    result = column("Since", "13/01/2024", "01/13/2024", "03/04/2024", answers={"1:order": "dmy"})

    assert len(result.questions) == 1
    assert result.values("since") == [date(2024, 1, 13), None, date(2024, 4, 3)]


def test_a_year_that_could_be_of_two_centuries_asks():
    year = now().year + 20
    cell = f"31.12.{year % 100:02}"

    result = column("Since", cell)

    (question,) = result.questions
    assert question.options == {"past": f"The year {year - 100}", "future": f"The year {year}"}
    assert causes(result) == ["Write the year with four digits."]
    answered = column("Since", cell, answers={question.name: "future"})
    assert answered.values("since") == [date(year, 12, 31)]


def test_a_separator_that_could_be_either_asks():
    result = column("Credit", "12", "1.250")

    (question,) = result.questions
    assert question.options == {
        ".": "1.25: the sign sets decimals apart",
        ",": "1250: the sign sets thousands apart",
    }
    assert result.values("credit") == [12, None]
    assert column("Credit", "1.250", answers={question.name: ","}).values("credit") == [1250]
    assert column("Credit", "1.250", "0.5").values("credit") == [Decimal("1.25"), Decimal("0.5")]
    assert len(column("Credit", "1.250", "0.5", "0,5").questions) == 1


def test_what_a_field_cannot_hold_is_refused_and_never_rounded_or_cut():
    assert causes(column("Credit", Decimal("1.005"))) == [
        "An amount in USD has at most 2 decimals."
    ]
    assert len(column("Credit", "5k", "19%", "1e3", True, date(2024, 1, 1), 10**40).errors) == 6
    assert len(column("Staff", "1,5", 2**31, "12 people").errors) == 3
    assert causes(column("Staff", -1)) == ["Enter 0 or more."]
    assert causes(column("Tier", "gold")) == ["Enter one of these: Basic, Key account."]
    assert causes(column("Active", "maybe")) == ["Enter Yes or No."]
    assert len(column("Postcode", "x" * 201, "a\x00b", ErrorCell("#N/A")).errors) == 3
    assert len(column("Website", "javascript:alert(1)").errors) == 1
    assert len(column("Since", 2024, "0024-01-01").errors) == 2


def test_each_error_of_a_row_has_its_column():
    result = read(customers, "Name;Email;Staff;Other\n;nobody;many\n;;;only this")

    assert [(number, heading) for number, heading, _message in result.errors] == [
        (2, "Name"),
        (2, "Email"),
        (2, "Staff"),
        (3, None),
    ]


def test_an_amount_in_another_currency_is_refused_wherever_that_is_said():
    in_euros = Amount(5)
    in_euros.currency = "€"
    refusal = "This amount is in USD, and € stands for another currency."

    assert causes(column("Credit", "5 €", in_euros, "$5", "usd 5")) == [refusal, refusal]
    assert causes(column("Credit (€)", 5)) == [refusal]
    result = read(customers, "Name;Credit;Currency\nA;5;€\nB;5;USD\nC;;EUR")
    assert result.errors == [(2, "Currency", refusal)]


def test_an_empty_cell_is_no_only_among_ticks():
    assert column("Active", "x", None).values("is_active") == [True, False]
    assert column("Active", "no", "WAHR", None).values("is_active") == [False, True, None]


def test_a_time_is_in_the_zone_of_its_cell_or_its_heading_or_its_reader():
    noon = datetime(2024, 7, 1, 12, tzinfo=UTC)

    with in_locale("de", "Europe/Berlin"):
        cells = ["2024-07-01 14:00", "1. Juli 2024, 14:00 CEST", "2024-07-01T13:00+01:00"]
        assert shipped("Shipped", *cells).values("shipped_at") == [noon] * 3
        assert shipped("Shipped (Asia/Tokyo)", Decimal("45474.875")).values("shipped_at") == [noon]
        wrong = shipped("Shipped", "2024-03-31 02:30", "2024-07-01 14:00 EST")
    assert wrong.values("shipped_at") == [None, None]


def test_values_are_shown_as_they_will_be_stored():
    sheet = "Name;Website;Tier;Since;Credit;Staff\nAcme;acme.example;key_account;45356;1234.5;x"

    result = read(customers, sheet)

    shown = result.reader.shown(result.entries[0])
    assert {index: translate(text) for index, text in shown.items()} == {
        0: "Acme",
        1: "https://acme.example",
        2: "Key account",
        3: "5 Mar 2024",
        4: "$1,234.50",
    }


def test_accents_that_are_saved_apart_are_joined():
    assert column("Postcode", "Mu\u0308nster").values("postcode") == ["M\u00fcnster"]
    assert column("Notes", "Mu\u0308nster").values("notes") == ["M\u00fcnster"]


def test_a_last_row_of_totals_is_left_out_with_a_note():
    sheet = "Name;Credit\nAcme;1.200,50\nGlobex;3\n"

    result = read(customers, f"{sheet}Summe:;1.203,50 $")

    assert result.values("name") == ["Acme", "Globex"]
    note = reading.note_on(customers, result.plan, 1)
    assert note == "Row 4 holds totals, and is left out."
    assert len(read(customers, f"{sheet}Initech;1.203,50").entries) == 3


def test_only_a_csv_has_apostrophes_to_take_off():
    assert read(customers, "Name;Postcode\nAcme;'+49 351").values("postcode") == ["+49 351"]
    assert column("Postcode", "'+49 351").values("postcode") == ["'+49 351"]
