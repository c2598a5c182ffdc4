"""Bulk actions on a few rows, which are carried out at once."""

from datetime import date
from decimal import Decimal
from uuid import uuid4

import pytest
from wtforms import PasswordField, ValidationError

from app.domain import billing, bulk
from app.domain.errors import DeclaredTwice, Refusal
from app.models import AuditEvent
from app.models.bulk import BulkRun
from app.web import pickers
from app.web.bulk import DECLARED, add_bulk_action
from app.web.fields import DayField, ReferenceField
from app.web.forms import Form
from app.web.lines import LineForm, LinesField
from app.web.model_forms import with_fields
from tests.resources.bulk_support import choose, customers_named, menu_of, names_in_database
from tests.resources.fixtures import make
from tests.resources.shop import (
    CUSTOMERS,
    LABELS,
    ORDERS,
    ShopCustomer,
    ShopLabel,
    ShopOrder,
    ShopOrderLine,
    ShopVisit,
    customers,
    labels,
    orders,
    visits,
)
from tests.support.cast import ACME
from tests.support.databases import change, count, rows

pytestmark = pytest.mark.usefixtures("shop")


@pytest.fixture
def three(shop, acme):
    return customers_named(acme, "Ann", "Bob", "Cy")


@pytest.fixture
def own_actions():
    yield
    DECLARED.pop(customers, None)


def values_of(attribute):
    return {row.name: getattr(row, attribute) for row in rows(ShopCustomer)}


# ---- Choosing rows


def test_the_menu_has_what_the_role_allows(manager, clerk, onlooker, acme, three):
    make(acme, orders, customer_id=three[0].id)
    exports = ["Export for Excel", "Export as CSV"]
    steps = ["Mark as sent", "Mark as paid"]
    assert menu_of(onlooker.get(ORDERS)) == exports
    assert menu_of(clerk.get(ORDERS))[:5] == [*steps, *exports, "Set “Customer”"]
    assert menu_of(manager.get(ORDERS))[:4] == [*steps, "Mark as void", "Delete"]


@pytest.mark.parametrize("name", ["name", "logo", "secret", "ordered"])
def test_no_unique_field_file_or_field_outside_the_form_is_set(manager, three, name):
    url = f"{CUSTOMERS}/bulk?bulk_action=set_{name}&all_rows=y"
    assert manager.post(url, {name: "x"}).status == 404


def test_an_action_needs_its_permission_and_the_lists(clerk, onlooker, acme, three):
    make(acme, labels, name="Red")
    assert clerk.post(f"{CUSTOMERS}/bulk?bulk_action=delete&all_rows=y").status == 403
    assert onlooker.get(f"{CUSTOMERS}/bulk?bulk_action=set_tier&all_rows=y").status == 403
    assert onlooker.get(f"{LABELS}/bulk?bulk_action=export_csv&all_rows=y").status == 403
    assert count(BulkRun) == 0


def test_something_has_to_be_ticked_and_chosen(manager, three):
    assert "Tick at least one row" in choose(manager.get(CUSTOMERS), "Delete", [])
    assert "Choose an action first" in choose(manager.get(CUSTOMERS), "Choose an action…", three)
    assert manager.get(f"{CUSTOMERS}/bulk?bulk_action=delete&ids=x").status == 400
    too_many = {"bulk_action": "delete", "ids": [uuid4() for _each in range(101)]}
    assert "at most 100" in manager.get(f"{CUSTOMERS}/bulk", query_string=too_many)


def test_the_whole_list_is_what_its_search_and_filters_show(manager, acme, three):
    customers_named(acme, "Anna", "Dan", tier="key_account")
    page = choose(manager.get(f"{CUSTOMERS}?q=ann&tier=basic"), "Delete")
    assert page.texts(".bulk-names li") == ["Ann"]
    page = page.submit("Delete")
    assert page.url.endswith("?q=ann&tier=basic")
    assert names_in_database() == ["Anna", "Bob", "Cy", "Dan"]


def test_a_filter_with_an_error_selects_nothing(manager, three):
    assert manager.post(f"{CUSTOMERS}/bulk?bulk_action=delete&all_rows=y&tier=x").status == 400
    assert count(BulkRun) == 0


def test_a_row_that_is_made_after_the_question_is_left_alone(manager, acme, three):
    page = choose(manager.get(CUSTOMERS), "Delete")
    customers_named(acme, "Late")
    page.submit("Delete")
    assert names_in_database() == ["Late"]


def test_no_more_rows_are_taken_than_were_announced(manager, three):
    change(ShopCustomer, ShopCustomer.name == "Ann", tier="key_account")
    page = choose(manager.get(f"{CUSTOMERS}?tier=basic"), "Delete")
    change(ShopCustomer, tier="basic")
    page = page.submit("Delete")
    assert "The list has changed" in page
    assert "3 rows" in page
    assert len(names_in_database()) == 3


def test_too_many_rows_are_refused_at_once(manager, three, monkeypatch):
    monkeypatch.setattr(bulk, "MAX_ROWS", 2)
    assert "takes up to 2 rows" in choose(manager.get(CUSTOMERS), "Delete")


def test_another_organizations_row_is_left_out(manager, globex, three):
    theirs = customers_named(globex, "Theirs")
    page = choose(manager.get(CUSTOMERS), "Delete", [three[0], *theirs])
    assert "Theirs" not in page
    assert "no longer in the list" in page
    page.submit("Delete")
    assert names_in_database() == ["Bob", "Cy", "Theirs"]


def test_a_list_below_a_parent_takes_only_its_own_rows(manager, acme, three):
    for customer in three[:2]:
        make(acme, visits, customer_id=customer.id, purpose=customer.name)
    url = f"{CUSTOMERS}/{three[0].id}/shop_visits"
    page = choose(manager.get(url), "Set “Hours”").submit("Set “Hours”", hours="2")
    assert page.path == url
    assert {row.purpose: row.hours for row in rows(ShopVisit)} == {"Ann": 2, "Bob": 1}


def test_ticked_rows_are_exported(onlooker, three):
    lines = choose(onlooker.get(CUSTOMERS), "Export as CSV", three[:2]).data.splitlines()
    assert [line.split(b",")[0] for line in lines[1:]] == [b'"Bob"', b'"Ann"']
    assert choose(onlooker.get(CUSTOMERS), "Export for Excel").data.startswith(b"PK")


# ---- Deleting


def test_a_delete_is_undone_from_its_message(manager, acme, three):
    make(acme, visits, customer_id=three[0].id, purpose="Tea")
    page = choose(manager.get(CUSTOMERS), "Delete", three[:2]).submit("Delete")
    assert "2 rows have been deleted" in page
    assert names_in_database() == ["Cy"]
    assert count(AuditEvent, action="shop_customer.deleted", actor_id=manager.user.id) == 2

    assert "2 rows have been restored" in page.submit("Undo")
    assert names_in_database() == ["Ann", "Bob", "Cy"]
    assert count(ShopVisit) == 1
    page.submit("Undo")
    assert count(BulkRun) == 2


def test_the_result_names_each_refused_row_and_why(manager, acme, three):
    make(acme, orders, customer_id=three[1].id)
    page = choose(manager.get(CUSTOMERS), "Delete").submit("Delete")
    assert "2 rows have been deleted. 1 row was refused." in page
    assert page.texts("tbody td a") == ["Bob"]
    assert "Bob still has shop orders" in page
    assert "2 rows have been restored" in page.submit("Undo")


def test_an_undo_names_the_row_that_cannot_come_back(manager, acme, three):
    page = choose(manager.get(CUSTOMERS), "Delete").submit("Delete")
    customers_named(acme, "Bob")
    page = page.submit("Undo")
    assert "2 rows have been restored. 1 row was refused." in page
    assert page.texts("tbody td:first-child") == ["Bob"]


def test_a_result_is_for_its_actor_alone(manager, clerk, three):
    choose(manager.get(CUSTOMERS), "Delete").submit("Delete")
    url = f"{ACME}/bulk-actions/{rows(BulkRun)[0].id}"
    assert manager.get(url).status == 200
    assert clerk.get(url).status == 404
    assert clerk.post(f"{url}/undo").status == 404
    assert clerk.post(f"{url}/stop").status == 404


# ---- Steps


def test_each_row_takes_the_step_if_its_state_allows(clerk, acme, three):
    first = make(acme, orders, customer_id=three[0].id)
    make(acme, orders, customer_id=three[0].id)
    choose(clerk.get(ORDERS), "Mark as sent", [first]).submit("Mark as sent")
    page = choose(clerk.get(ORDERS), "Mark as paid").submit("Mark as paid")
    assert page.texts("tbody td") == [
        "Shop order 2",
        "It cannot be marked as paid while it is marked as draft.",
    ]
    assert {row.number: row.status for row in rows(ShopOrder)} == {1: "paid", 2: "draft"}

    page = choose(clerk.get(ORDERS), "Set “Due”").submit("Set “Due”", due="2030-01-31")
    assert "is locked" in page
    assert {row.number: row.due for row in rows(ShopOrder)} == {1: None, 2: date(2030, 1, 31)}


# ---- Setting a field


@pytest.mark.parametrize(
    ("label", "attribute", "typed", "stored"),
    [
        ("Postcode", "postcode", " 01067 ", "01067"),
        ("Tier", "tier", "key_account", "key_account"),
        ("Credit", "credit", "$1,234.50", Decimal("1234.50")),
        ("Staff", "staff", "0", 0),
    ],
)
def test_a_field_is_set_and_nothing_else(clerk, acme, label, attribute, typed, stored):
    ann, bob = customers_named(acme, "Ann", "Bob", notes="Keep")
    page = choose(clerk.get(CUSTOMERS), f"Set “{label}”", [ann])
    assert "1 row has been changed" in page.submit(f"Set “{label}”", **{attribute: typed})
    assert values_of(attribute) == {"Ann": stored, "Bob": getattr(bob, attribute)}
    (event,) = rows(AuditEvent, action="shop_customer.edited")
    assert event.details["changed"] == attribute


def test_an_unticked_box_sets_no(clerk, three):
    choose(clerk.get(CUSTOMERS), "Set “Active”").submit("Set “Active”")
    assert set(values_of("is_active").values()) == {False}


@pytest.mark.parametrize(
    ("label", "attribute", "typed", "error"),
    [
        ("Staff", "staff", "many", "Enter a whole number"),
        ("Staff", "staff", "-1", "0"),
        ("Notes", "notes", "a\x00b", "control character"),
        ("Notes", "notes", "", "Either give a value"),
        ("Tier", "tier", "", "Choose one"),
        ("Group", "group_id", str(uuid4()), "Choose one from the list"),
    ],
    ids=range(6),
)
def test_a_bad_value_is_refused_beside_its_field(clerk, three, label, attribute, typed, error):
    page = choose(clerk.get(CUSTOMERS), f"Set “{label}”")
    assert error in page.submit(f"Set “{label}”", **{attribute: typed}).error(attribute)
    assert count(BulkRun) == 0


def test_a_field_is_emptied_only_on_request(clerk, acme, three):
    change(ShopCustomer, group_id=three[0].id)
    page = choose(clerk.get(CUSTOMERS), "Set “Group”")
    assert page.value("group_id") == ""
    page.submit("Set “Group”", bulk_empty="y")
    assert set(values_of("group_id").values()) == {None}


def test_a_picker_searches_without_javascript(clerk, three, monkeypatch):
    monkeypatch.setattr(pickers, "MAX_LISTED", 1)
    page = choose(clerk.get(CUSTOMERS), "Set “Group”")
    page = page.submit("Set “Group”", **{"group_id-search": "bo"})
    assert page.texts("#group_id option") == ["None", "Bob"]
    assert count(BulkRun) == 0

    page = page.submit("Set “Group”", group_id=three[1].id)
    assert page.texts("tbody td") == [
        "Bob",
        "Group: Choose one that is neither this itself nor below it.",
    ]
    assert values_of("group_id") == {"Ann": three[1].id, "Bob": None, "Cy": three[1].id}


@pytest.mark.parametrize(
    ("how", "expected"), [("add", "Blue Green Red"), ("remove", "Red"), ("replace", "Blue Green")]
)
def test_a_list_of_references_is_changed(clerk, acme, how, expected):
    ids = {name: make(acme, labels, name=name).id for name in ("Red", "Green", "Blue")}
    customers_named(acme, "Ann", label_ids=[ids["Red"], ids["Green"]])
    page = choose(clerk.get(CUSTOMERS), "Set “Labels”")
    page = page.submit("Set “Labels”", label_ids=[ids["Green"], ids["Blue"]], bulk_how=how)
    assert page.click("Ann").fact("Labels") == ", ".join(expected.split())


def test_an_amount_is_not_set_in_another_currency(clerk, three):
    change(ShopCustomer, ShopCustomer.name == "Ann", currency="JPY")
    page = choose(clerk.get(CUSTOMERS), "Set “Credit”").submit("Set “Credit”", credit="5")
    assert page.texts("tbody td") == ["Ann", "Its amounts are in JPY."]
    assert values_of("credit") == {"Ann": None, "Bob": 5, "Cy": 5}


def test_the_forms_validators_hold_for_each_row(clerk, three, monkeypatch):
    def validate_tier(form, field):
        if field.data == "key_account" and form.credit.data is None:
            raise ValidationError("A key account needs credit.")

    change(ShopCustomer, ShopCustomer.name != "Cy", credit=Decimal(5))
    monkeypatch.setattr(customers.form, "validate_tier", validate_tier, raising=False)
    page = choose(clerk.get(CUSTOMERS), "Set “Tier”").submit("Set “Tier”", tier="key_account")
    assert page.texts("tbody td") == ["Cy", "Tier: A key account needs credit."]

    page = choose(clerk.get(CUSTOMERS), "Set “Credit”").submit("Set “Credit”", bulk_empty="y")
    assert page.texts("tbody td:first-child") == ["Bob", "Ann"]
    assert values_of("credit") == {"Ann": 5, "Bob": 5, "Cy": None}


def test_a_field_is_not_set_where_the_form_leaves_it_out(clerk, three, monkeypatch):
    def leave_out_for_cy(form, formdata=None):
        if form.name.data == "Cy":
            del form["staff"]

    monkeypatch.setattr(customers.form, "post_process", leave_out_for_cy)
    page = choose(clerk.get(CUSTOMERS), "Set “Staff”").submit("Set “Staff”", staff="4")
    assert page.texts("tbody td") == ["Cy", "“Staff” cannot be changed here."]
    assert values_of("staff") == {"Ann": 4, "Bob": 4, "Cy": None}


def test_a_form_with_lines_leaves_them_as_they_are(clerk, acme, three, monkeypatch):
    @with_fields(ShopOrderLine, ["name", "price"])
    class ItemForm(LineForm):
        pass

    class OrderForm(orders.form):
        lines = LinesField("Lines", ItemForm)

    monkeypatch.setitem(vars(orders), "form", OrderForm)
    make(acme, orders, customer_id=three[0].id, lines=[{"name": "Tea", "price": Decimal(2)}])
    make(acme, orders, customer_id=three[0].id)
    page = clerk.get(ORDERS)
    assert "Set “Lines”" not in menu_of(page)
    page = choose(page, "Set “Shipped”").submit("Set “Shipped”", shipped_at="2030-01-31T09:30")
    assert "2 rows have been changed" in page
    assert [line.name for line in rows(ShopOrderLine)] == ["Tea"]


def test_a_step_that_asks_something_first_is_left_out(shop, clerk, acme, three, monkeypatch):
    make(acme, orders, customer_id=three[0].id)
    (rule,) = shop.url_map.iter_rules("shop_orders.mark_sent")
    monkeypatch.setattr(rule, "methods", {"GET", "POST"})
    assert menu_of(clerk.get(ORDERS))[0] == "Mark as paid"


def test_each_row_is_authorized_on_its_own(clerk, three, monkeypatch):
    edit = customers.services.edit

    def edit_with_rule(actor, row, values):
        edit(actor, row, values)
        if row.name == "Bob":
            actor.require("shop:delete")

    monkeypatch.setattr(customers.services, "edit", edit_with_rule)
    page = choose(clerk.get(CUSTOMERS), "Set “Staff”").submit("Set “Staff”", staff="4")
    assert page.texts("tbody td:first-child") == ["Bob"]
    assert values_of("staff") == {"Ann": 4, "Bob": None, "Cy": 4}
    assert count(AuditEvent, action="shop_customer.edited") == 2


# ---- The owner's actions


def hire(actor, customer):
    if customer.name == "Bob":
        raise Refusal("Not Bob.")
    customers.services.edit(actor, customer, {"staff": (customer.staff or 0) + 1})


def test_an_own_action_runs_once_for_each_row(manager, clerk, three, own_actions):
    add_bulk_action(customers, "hire", "Hire one", hire, permission="shop:delete")
    assert "Hire one" not in menu_of(clerk.get(CUSTOMERS))
    assert clerk.post(f"{CUSTOMERS}/bulk?bulk_action=run_hire&all_rows=y").status == 403

    question = choose(manager.get(CUSTOMERS), "Hire one")
    page = question.submit("Hire one")
    assert "“Hire one” is done for 2 rows" in page
    assert page.texts("tbody td") == ["Bob", "Not Bob."]
    question.submit("Hire one")
    assert values_of("staff") == {"Ann": 1, "Bob": None, "Cy": 1}


def test_an_own_action_asks_with_its_form(clerk, acme, three, own_actions):
    class WelcomeForm(Form):
        since = DayField("Since")
        label_id = ReferenceField("Label", ShopLabel)

    def welcome(actor, customer, values):
        changes = {"since": values["since"], "label_ids": [values["label_id"]]}
        customers.services.edit(actor, customer, changes)

    add_bulk_action(customers, "hi", "Welcome", welcome, permission="shop:edit", form=WelcomeForm)
    label = make(acme, labels, name="New")
    page = choose(clerk.get(CUSTOMERS), "Welcome").submit("Welcome", label_id=label.id)
    assert page.error("since") == "Fill this in."
    page = page.submit("Welcome", since="2030-01-31")
    assert set(values_of("since").values()) == {date(2030, 1, 31)}
    assert page.click("Cy").fact("Labels") == "New"


def test_an_own_action_is_offered_only_in_its_plan(clerk, three, own_actions, monkeypatch):
    add_bulk_action(customers, "hire", "Hire", billing.requires("hr")(hire), permission="shop:edit")
    monkeypatch.setattr(billing, "has", lambda feature: True)
    assert "Hire" in menu_of(clerk.get(CUSTOMERS))
    monkeypatch.setattr(billing, "has", lambda feature: feature != "hr")
    assert "Hire" not in menu_of(clerk.get(CUSTOMERS))


def test_a_wrong_declaration_stops_the_app(own_actions):
    class SecretForm(Form):
        password = PasswordField("Password")

    add_bulk_action(customers, "hire", "Hire", hire, permission="shop:edit")
    with pytest.raises(DeclaredTwice):
        add_bulk_action(customers, "hire", "Hire", hire, permission="shop:edit")
    with pytest.raises(TypeError, match="no password"):
        add_bulk_action(customers, "other", "Hire", hire, permission="shop:edit", form=SecretForm)
