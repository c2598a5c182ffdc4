"""Computed fields and totals are exact, alike on both databases, and never stale."""

import random
from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest
from sqlalchemy import MetaData, select, text, update
from sqlalchemy.orm import Mapped, aliased

from app.domain import totals
from app.i18n import currencies, translate
from app.models import TenantModel, db, fields
from app.models.erasures import PendingErasure
from app.models.fields import summing
from app.tenancy import organization_scope
from tests.fields.money.books import Bill, BillItem, Outlay, Payer, Region, calendar
from tests.fields.money.conftest import BOOKS, add, bill_of, switch_to
from tests.support.databases import statements

LARGEST = Decimal("999999999999.99")


def half_up(exact, currency):
    """Round a fraction to the currency's decimals, with a half going away from zero."""
    unit = 10 ** currencies.decimals_of(currency)
    units = int(abs(exact) * unit + Fraction(1, 2))
    return Fraction(units if exact >= 0 else -units, unit)


def any_number(chance, decimals, most_digits=12):
    digits = chance.randint(1, most_digits + decimals)
    return Decimal(chance.randrange(-(10**digits) + 1, 10**digits)).scaleb(-decimals)


def footer(model, name, *where):
    figures = totals.of(select(model).where(*where), [name])[name]
    return [figure.text.replace("\xa0", " ") for figure in figures]


@pytest.mark.parametrize("currency", ["JPY", "EUR", "KWD"])
def test_bills_of_any_size_agree_with_fractions(in_acme, currency):
    chance = random.Random(currency)
    switch_to(currency)
    bills = []
    for _each in range(60):
        bill = Bill(rate=chance.choice([Decimal(50), any_number(chance, 2, 2)]))
        for _item in range(4):
            quantity = chance.choice([Decimal("0.5"), any_number(chance, 2)])
            price = any_number(chance, currencies.decimals_of(currency))
            bill.items.append(BillItem(quantity=quantity, price=price))
        bills.append(bill)
    add(*bills)

    of_all = 0
    for bill in bills:
        exact = [Fraction(item.quantity) * Fraction(item.price) for item in bill.items]
        net = sum(half_up(amount, currency) for amount in exact)
        total = net + half_up(net * Fraction(bill.rate) / 100, currency)
        assert Fraction(bill.net) == net
        assert Fraction(bill.total) == total
        of_all += total
    (figure,) = totals.of(select(Bill), ["total"])["total"]
    assert Fraction(figure.amount) == of_all


def test_a_quotient_that_never_ends_is_rounded_as_its_fraction_is(in_acme):
    chance = random.Random(1)
    outlays = []
    for _each in range(200):
        parts = chance.choice([3, 6, 60, 14])
        cost = any_number(chance, 2, 10) * 21  # which makes many of the shares end in a half
        cost = cost.copy_abs().min(LARGEST)
        outlays.append(Outlay(count=chance.randint(-99, 99), parts=parts, cost=cost))
    add(*outlays)
    for each in outlays:
        exact = Fraction(each.count, each.parts) * Fraction(each.cost)
        assert Fraction(each.share) == half_up(exact, "USD")


def test_each_kind_of_formula_gives_its_kind_of_value(in_acme):
    days = {"start": date(2028, 2, 25), "end": date(2028, 3, 4)}
    outlay = add(Outlay(name="Roof", cost=Decimal("100.01"), count=7, parts=2, **days))
    assert str(outlay.duty) == "-8.25"
    assert str(outlay.fee) == "50.01"
    assert str(outlay.ratio) == "3.50"
    assert repr(outlay.each) == "3"
    assert outlay.over == 1
    assert outlay.due == date(2028, 3, 4)
    assert outlay.days == 8
    assert outlay.is_late is True
    assert outlay.heading == "Roof (100%)"


def test_an_empty_operand_or_a_division_by_zero_leaves_the_result_empty(in_acme):
    outlay = add(Outlay(count=1, parts=0))
    for name in ("share", "ratio", "each", "over", "due", "days", "is_late", "heading"):
        assert getattr(outlay, name) is None
    assert outlay.duty == -1
    assert outlay.fee == 5


def test_nothing_overflows(in_acme):
    most = 2**31 - 1
    outlay = add(Outlay(count=most, parts=1, start=date(2030, 1, 1)))
    assert outlay.cube == most**3
    assert outlay.due is None
    assert db.session.scalar(select(Outlay.id).where(Outlay.cube > 5)) == outlay.id
    bill = add(Bill(rate=LARGEST, items=[BillItem(quantity=LARGEST, price=LARGEST)]))
    assert translate(fields.figure(bill, "tax").text, "de").startswith("9.999.999.999.999.7")


def test_they_sort_and_filter_as_numbers_through_an_alias_too(in_acme):
    add(bill_of("9", name="b"), bill_of("10.10", "0.20", name="c"), bill_of(name="a"))
    other = aliased(Bill)
    assert db.session.scalars(select(Bill.name).order_by(Bill.total)).all() == ["a", "b", "c"]
    assert db.session.scalars(select(other.name).where(other.net == Decimal("10.3"))).all() == ["c"]


def test_a_total_of_nothing_is_zero_in_the_rows_currency(in_acme):
    switch_to("KWD")
    assert str(add(Bill()).total) == "0.000"
    assert add(Payer(name="Ann")).billed_currency == "KWD"
    assert repr(add(Outlay()).count_of_parts) == "0"
    assert footer(Payer, "billed", Payer.name == "Nobody") == ["KWD 0.000"]


def test_a_total_follows_every_kind_of_write(in_acme):
    payer = add(Payer(name="Ann"))
    bill = add(bill_of("10", payer_id=payer.id))
    assert payer.billed == 10
    bill.items.append(BillItem(price=Decimal(5)))
    assert payer.billed == 15
    db.session.connection().execute(update(BillItem.__table__).values(quantity=2))
    assert payer.billed == 30
    db.session.execute(text("UPDATE trial_bills SET status = 'void'"))
    assert payer.billed == 0
    db.session.rollback()
    assert payer.billed == 10


def test_a_total_leaves_out_deleted_rows_and_other_organizations(in_acme, globex):
    payer = add(Payer(name="Ann"))
    gone = add(bill_of("10", payer_id=payer.id), bill_of("1", payer_id=payer.id))
    add(PendingErasure(id=gone.id, table_name="trial_bills", root_id=gone.id, deleted_by={}))
    with organization_scope(globex.id):
        add(bill_of("100"))
    assert payer.billed == 1
    assert footer(Payer, "billed") == ["$1.00"]
    assert footer(Bill, "total") == ["$1.00"]
    assert footer(BillItem, "amount") == ["$1.00"]


def test_totals_and_long_formulas_build_on_each_other(in_acme):
    region = add(Region())
    payer = add(Payer(name="Ann", credit=Decimal(100), region_id=region.id))
    add(bill_of("10", rate=Decimal(10), payer_id=payer.id))
    assert region.half == Decimal("44.5")
    assert footer(Region, "half", Region.half > 1) == ["$44.50"]


def test_a_formula_with_todays_date_follows_the_calendar(in_acme, monkeypatch):
    outlay = add(Outlay(end=calendar["today"]))
    assert outlay.has_ended is False
    monkeypatch.setitem(calendar, "today", date(2030, 1, 2))
    db.session.refresh(outlay)
    assert outlay.has_ended is True


def test_a_row_adds_up_rows_of_its_own_table(in_acme):
    whole = add(Outlay(cost=Decimal(100)))
    part = add(Outlay(whole_id=whole.id, cost=Decimal("0.1")), Outlay(whole_id=whole.id, count=3))
    add(Outlay(whole_id=part.id, cost=Decimal(7)))
    assert whole.cost_of_parts == Decimal("0.1")
    assert whole.count_of_parts == 3
    assert part.cost_of_parts == 7


def test_different_currencies_are_never_added(in_acme):
    payer = add(Payer(name="Ann", credit=Decimal(50)))
    add(bill_of("10", payer_id=payer.id))
    switch_to("EUR")
    add(bill_of("20", payer_id=payer.id))
    assert payer.billed is None
    assert payer.billed_currency is None
    assert payer.left is None
    assert payer.is_over is None
    assert fields.figure(payer, "left").text == "Several currencies"
    assert db.session.scalar(select(Payer.billed)) is None
    assert footer(Payer, "billed") == ["Several currencies"]
    assert footer(Bill, "total") == ["€20.00", "$10.00"]


def test_a_total_has_the_currency_of_what_it_adds_up(in_acme):
    payer = add(Payer(name="Ann", credit=Decimal(50)))
    whole = add(Outlay(cost=Decimal(1)))
    add(bill_of(payer_id=payer.id), Outlay(whole_id=whole.id))
    switch_to("JPY")
    add(bill_of("20", payer_id=payer.id), Outlay(whole_id=whole.id, cost=Decimal(3)))
    assert fields.figure(payer, "billed").text == "¥20"
    assert fields.figure(whole, "cost_of_parts").text == "¥3"
    assert payer.left is None


def test_an_empty_amount_is_not_in_another_currency(in_acme):
    payer = add(Payer(name="Ann"))
    add(bill_of("10", payer_id=payer.id, currency="EUR"))
    assert fields.figure(payer, "left") == (None, "EUR", "")


def test_totals_nest_only_so_deep(in_acme, monkeypatch):
    monkeypatch.setattr(summing, "MAX_DEPTH", 2)
    with pytest.raises(TypeError, match=r"Region\.left cannot be made.* at most 2 deep"):
        select(aliased(Region).left)


def test_rows_load_without_their_totals_and_then_share_one_query(in_acme):
    add(*(bill_of("1") for _each in range(5)))
    db.session.expunge_all()
    with statements() as loading:
        bills = db.session.scalars(select(Bill)).all()
    with statements() as reading:
        assert [bill.total + bill.net for bill in bills] == [2] * 5
    assert "trial_bill_items" not in " ".join(loading)
    assert len(reading) == 1


def test_a_list_adds_up_totals_over_many_rows_when_its_reader_asks(ann, acme, monkeypatch):
    monkeypatch.setattr(totals, "MAX_ROWS_UNDER_TOTALS", 2)
    with organization_scope(acme.id):
        payer = add(Payer(name="Ann", credit=Decimal(5)), Payer(name="Bob", credit=Decimal(2)))
        add(bill_of("1", "1", "1", payer_id=payer.id))
    few = ann.get(f"{BOOKS}/payers?credit_to=2")
    assert few.texts("tfoot .number") == ["$2.00", "$0.00", "$2.00"]
    many = ann.get(f"{BOOKS}/payers?credit_from=3")
    assert many.texts("tfoot .number") == ["$5.00", "Add up", "Add up"]
    asked = ann.get(many.tree.css_first("tfoot a").attrs["href"])
    assert asked.texts("tfoot .number") == ["$5.00", "$3.00", "$2.00"]


def test_equal_amounts_all_count_in_a_query_with_distinct(in_acme):
    add(bill_of("1", "2"), bill_of("1", "2"))
    with_items = select(Bill).join(Bill.items).distinct()
    (figure,) = totals.of(with_items, ["total"])["total"]
    assert figure.amount == 6


def test_a_decimal_is_stored_with_the_two_places_that_pages_show(in_acme):
    item = BillItem(quantity=Decimal(50) / 60, price=Decimal(120))
    add(Bill(items=[item]))
    assert item.amount == Decimal("99.60")


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("declare", "advice"),
    [
        (lambda model: fields.computed("", lambda: model().wrong + 1, kind="int"), "on itself"),
        (lambda model: fields.computed("", lambda: Bill.rate * 2, kind="int"), "only that model"),
        (lambda model: fields.computed("", lambda: model().size * 2, kind="money"), "made of none"),
        (lambda model: fields.computed("", lambda: model().created_at, kind="date"), "and dates"),
        (lambda model: fields.total("", "nowhere.size"), "no table named nowhere"),
    ],
)
def test_a_faulty_declaration_says_what_is_wrong(app, declare, advice):
    name = f"trial_faulty_{advice.replace(' ', '_')}"
    body = {
        "metadata": MetaData(),
        "__tablename__": name,
        "__annotations__": {"size": Mapped[int]},
        "wrong": declare(lambda: model),
    }
    model = type(name, (TenantModel,), body)
    with pytest.raises(TypeError, match=advice):
        fields.of(model)
