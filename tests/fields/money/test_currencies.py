"""A row keeps the currency that its amounts were entered in, on pages and in the API."""

import threading
import time
from dataclasses import replace
from decimal import Decimal

import pytest
from sqlalchemy import insert, select, text

import config
from app.domain import currency, organizations, outbox, states
from app.domain.errors import Refusal
from app.domain.operations import assign, transaction
from app.models import AuditEvent, Organization, db, fields
from app.tenancy import organization_scope
from tests.fields.money.books import Bill, BillItem, Payer
from tests.fields.money.conftest import BOOKS, add, bill_of, switch_to
from tests.support.api import ACME_API, Program
from tests.support.cast import ACME, account
from tests.support.databases import at_once, count, rows, statements


@pytest.fixture
def program(books_app, api, member):
    return Program(books_app, api(member).key)


@pytest.fixture
def all_tables(book_tables, monkeypatch):
    """Has a change of currency look at the trial tables, which are not among the app's."""
    trial_tables = [Payer.__table__, Bill.__table__, BillItem.__table__]
    monkeypatch.setattr(currency, "_tables_with_currency", lambda: trial_tables)


def switch(client, code):
    assert f"The currency is now {code}." in client.post(
        f"{ACME}/settings/currency", {"currency": code}
    )


def test_a_new_organization_gets_the_default_currency(app):
    app.config["DEFAULT_CURRENCY"] = "CHF"
    assert organizations.create(account("ann"), "Alps").currency == "CHF"


def test_a_default_that_is_no_currency_stops_the_start(tmp_path):
    environ = config.for_throwaway_data("sqlite:///x", tmp_path) | {"DEFAULT_CURRENCY": "Euro"}
    with pytest.raises(config.SettingsError, match="DEFAULT_CURRENCY must be"):
        config.load(environ)


def test_settings_offer_the_currency_only_if_a_model_has_money(owner, admin, monkeypatch):
    monkeypatch.setattr(currency, "is_used", lambda: False)
    assert not owner.get(f"{ACME}/settings").offers("Change the currency")
    monkeypatch.setattr(currency, "is_used", lambda: True)
    page = owner.get(f"{ACME}/settings").submit("Change the currency", currency="EUR")
    assert page.value("currency") == "EUR"
    assert "changed the currency from USD to EUR" in owner.get(f"{ACME}/audit")
    refused = owner.post(f"{ACME}/settings/currency", {"currency": "DEM"})
    assert refused.error("currency")
    assert refused.value("name") == "Acme"
    assert admin.post(f"{ACME}/settings/currency", {"currency": "GBP"}).status == 403


def test_a_change_relabels_no_amount_but_rows_without_any_follow(in_acme, globex, all_tables):
    with organization_scope(globex.id):
        add(Payer(name="Theirs"))
    add(Payer(name="Filled", credit=Decimal(5)), Payer(name="Empty"))
    add(bill_of("5", name="Filled"), bill_of(name="Empty"))
    switch_to("EUR")
    payers = {payer.name: payer.currency for payer in rows(Payer)}
    bills = {bill.name: bill.currency for bill in rows(Bill)}
    assert payers == {"Theirs": "USD", "Filled": "USD", "Empty": "EUR"}
    assert bills == {"Filled": "USD", "Empty": "EUR"}


def test_a_locked_row_keeps_its_currency_even_without_an_amount(in_acme, all_tables):
    with states.unguarded():
        add(Payer(name="Ann", standing="closed"))
    switch_to("EUR")
    assert rows(Payer)[0].currency == "USD"


def test_a_task_moves_the_rows_that_are_too_many_for_a_request(acme, all_tables, monkeypatch):
    monkeypatch.setattr(currency, "ROWS_IN_A_BATCH", 2)
    with organization_scope(acme.id):
        add(*(Payer(name="Empty") for _each in range(5)))
        switch_to("EUR")
        assert count(Payer, currency="USD") == 3
        switch_to("CHF")
    outbox.run_due()
    assert count(Payer, currency="CHF") == 5


def test_a_line_has_its_parents_currency_however_it_is_added(in_acme):
    bill = add(bill_of("5"))
    switch_to("EUR")
    with transaction():
        bill.items.append(BillItem(price=Decimal(1)))
        db.session.add(BillItem(bill_id=bill.id, price=Decimal(1), currency="GBP"))
        db.session.execute(insert(BillItem.__table__).values(bill_id=bill.id, price=1))
    assert db.session.scalars(select(BillItem.currency)).all() == ["USD"] * 4
    with transaction():
        bill.currency = "CHF"
    assert db.session.scalars(select(BillItem.currency)).all() == ["CHF"] * 4


@pytest.mark.parametrize(
    ("amount", "reason"),
    [
        (Decimal("0.005"), "at most 2 decimals"),
        (10**12, "at most 12 digits"),
        (Decimal("NaN"), "at most 12 digits"),
        (currency.TypedAmount.of(Decimal(1), "EUR"), "changed to USD"),
    ],
)
def test_no_code_saves_an_amount_that_does_not_fit(in_acme, amount, reason):
    with pytest.raises(Refusal, match=reason) as refused:
        add(Payer(name="Ann", credit=amount))
    assert refused.value.field == "credit"


def test_a_default_has_to_fit_the_currency_too(in_acme, monkeypatch):
    monkeypatch.setitem(
        fields.of(Payer), "credit", replace(fields.get(Payer, "credit"), default=Decimal("9.99"))
    )
    with pytest.raises(Refusal, match="JPY has no decimals"):
        add(Payer(name="Ann", currency="JPY"))


def test_a_form_asks_for_its_rows_currency(ann):
    page = ann.get(f"{BOOKS}/payers/new").submit("Save", name="Ann", credit="$1,250.5")
    assert page.value("credit") == "1250.50"
    switch(ann, "JPY")
    page = ann.get(page.path)
    assert page.texts("#credit-currency") == ["USD"]
    assert "Saved." in page.submit("Save", credit="7.25")
    page = ann.get(f"{BOOKS}/payers/new")
    assert page.texts("#credit-currency") == ["JPY"]
    assert "no decimals" in page.submit("Save", name="Bob", credit="7.25").error("credit")


def test_a_form_from_before_a_change_is_not_saved_unawares(ann):
    page = ann.get(f"{BOOKS}/payers/new")
    switch(ann, "EUR")
    page = page.submit("Save", name="Ann", credit="100")
    assert "has changed to EUR" in page.error("credit")
    assert page.value("credit") == "100"
    assert "Saved." in page.submit("Save")
    assert rows(Payer)[0].currency == "EUR"


def test_a_line_is_warned_of_even_if_its_form_was_drawn_again_since(ann):
    page = ann.get(f"{BOOKS}/bills/new")
    price = page.tree.css_first(".lines-list [name$=-price]").attrs["name"]
    switch(ann, "EUR")
    page = page.submit("Add a line", **{price: "100"}).submit("Save")
    assert "has changed to EUR" in page
    page = page.submit("Save")
    assert "Saved." in page
    switch(ann, "GBP")
    page = ann.get(page.path).submit("Add a line")
    assert set(page.texts(".lines-list .input-group-text")) == {"EUR"}


def test_the_api_has_strings_with_the_currency_beside_them(program, ann):
    switch(ann, "KWD")
    made = program.post(f"{ACME_API}/books/payers", {"name": "Ann", "credit": "12.5"}).json
    assert made["credit"] == "12.500"
    assert made["currency"] == "KWD"
    assert made["billed"] == "0.000"
    assert made["billed_currency"] == "KWD"
    assert made["is_over"] is False
    assert program.get(ACME_API).json["currency"] == "KWD"


def test_the_api_refuses_what_is_not_exact(program, ann):
    assert program.patch(ACME_API, {"currency": "JPY"}).status == 403
    switch(ann, "JPY")
    for wrong in (12, "1,250", "1e3", "12.5"):
        reply = program.post(f"{ACME_API}/books/payers", {"name": "Ann", "credit": wrong})
        assert list(reply.errors) == ["credit"]
    body = {"items": [{"price": "1"}, {"price": "0.5"}]}
    reply = program.post(f"{ACME_API}/books/bills", body)
    assert reply.errors == {"items.1.price": "An amount in JPY has no decimals."}


def test_the_api_changes_the_organizations_currency(api, owner):
    assert api(owner).patch(ACME_API, {"currency": "EUR"}).json["currency"] == "EUR"
    assert "currency" in api(owner).patch(ACME_API, {"name": "New", "currency": "XXX"}).errors
    assert rows(Organization, slug="acme")[0].name == "Acme"
    assert len(rows(AuditEvent, action="organization.currency_changed")) == 1


def test_lists_say_when_currencies_are_mixed_and_take_no_query_for_a_row(acme, ann, program):
    def add_payer_billed_in(*codes):
        with organization_scope(acme.id):
            payer = add(Payer(name="Ann", credit=Decimal(9)))
            for code in codes:
                add(bill_of("2", payer_id=payer.id, currency=code))

    def count_queries():
        with statements() as seen:
            for kind in ("payers", "bills"):
                program.get(f"{ACME_API}/books/{kind}")
                ann.get(f"{BOOKS}/{kind}")
                ann.get(f"{BOOKS}/{kind}.csv")
        return len([statement for statement in seen if "trial_" in statement])

    add_payer_billed_in("USD", "EUR")
    assert "Several currencies" in ann.get(f"{BOOKS}/payers")
    assert program.get(f"{ACME_API}/books/payers").json["items"][0]["billed"] is None
    assert ann.get(f"{BOOKS}/bills").texts("tfoot .number") == ["€2.00 $2.00"]
    assert '"Bill","open","2.00","EUR"' in ann.get(f"{BOOKS}/bills.csv").text
    with_one = count_queries()
    assert with_one > 0
    for _each in range(3):
        add_payer_billed_in("USD")
    assert count_queries() == with_one
    sorted_by_billed = ann.get(f"{BOOKS}/payers?sort=-billed")
    assert "Several currencies" in sorted_by_billed.texts("tbody tr")[-1]
    assert len(ann.get(f"{BOOKS}/payers?billed_from=$2").texts("tbody tr")) == 3


@pytest.mark.only_on("postgresql")
def test_a_row_that_is_getting_its_first_line_does_not_follow_a_change(acme, all_tables):
    with organization_scope(acme.id):
        bill_id = add(Bill()).id
    is_locked = threading.Event()

    def add_a_line():
        with organization_scope(acme.id), transaction():
            assign(db.session.get(Bill, bill_id), {"items": [{"price": Decimal(1)}]})
            is_locked.set()
            while not db.session.scalar(text("SELECT count(*) FROM pg_locks WHERE NOT granted")):
                time.sleep(0.01)

    def change():
        is_locked.wait()
        with organization_scope(acme.id):
            switch_to("EUR")

    assert at_once(add_a_line, change) == [None, None]
    assert rows(Bill)[0].currency == "USD"
