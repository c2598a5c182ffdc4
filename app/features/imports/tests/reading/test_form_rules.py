from dataclasses import replace
from decimal import Decimal

import pytest
from wtforms import SelectChoice, SelectField, ValidationError

from app.domain.errors import Refusal
from app.features.imports.reading.form_rules import has_own_rules
from app.features.imports.tests.reading.support import create, in_locale, read
from app.models import fields
from app.web.forms import Form
from app.web.lines import LineForm, LinesField
from app.web.model_forms import input_for, with_fields
from tests.resources import shop
from tests.resources.shop import ShopCustomer, ShopOrder, ShopOrderLine, customers, labels, orders

pytestmark = pytest.mark.usefixtures("in_acme")


@with_fields(ShopCustomer, shop.CUSTOMER_FIELDS)
class NarrowForm(Form):
    tier = SelectField("Tier", choices=[SelectChoice("basic", "Basic")], default="basic")
    postcode = input_for(fields.get(ShopCustomer, "postcode"), required=True)
    staff = input_for(fields.get(ShopCustomer, "staff"), default=1)


@with_fields(ShopCustomer, shop.CUSTOMER_FIELDS)
class StrictForm(Form):
    def filter_postcode(self, value):
        return value and value.upper()

    def validate_credit(self, field):
        if field.data and not self.is_active.data:
            raise ValidationError("Only an active customer has credit.")


@with_fields(ShopOrderLine, ["name", "price"])
class ItemForm(LineForm):
    pass


@with_fields(ShopOrder, [*shop.ORDER_FIELDS, "lines"])
class OrderForm(Form):
    lines = LinesField("Lines", ItemForm)

    def validate_subject(self, field):
        if field.data == "Urgent":
            raise ValidationError("Everything is.")


def test_a_form_with_no_rules_of_its_own_is_not_filled_in():
    assert not has_own_rules(customers)


def test_the_forms_own_fields_hold():
    sheet = "Name;Tier;Postcode\nA;Key account;1\nB;Basic;\nC;Basic;3"

    result = read(replace(customers, form=NarrowForm), sheet)

    assert result.errors == [(2, "Tier", "Not a valid choice."), (3, "Postcode", "Fill this in.")]
    assert result.entries[2].values["staff"] == 1


def test_the_forms_methods_see_the_whole_row():
    label = create(labels, name="Urgent")
    create(customers, name="Acme", email="a@example.com", credit=Decimal(5), label_ids=[label.id])
    sheet = "Name;Active;Postcode\nAcme;no;\nB;no;sw1"

    result = read(replace(customers, form=StrictForm), sheet, key="name")

    assert result.errors == [(2, None, "Credit: Only an active customer has credit.")]
    assert result.entries[1].values["postcode"] == "SW1"


def test_a_taken_value_is_left_to_the_service():
    create(customers, name="Acme")

    with pytest.raises(Refusal, match="already in use"):
        read(replace(customers, form=StrictForm), "Name\nAcme", save=True)


def test_a_form_with_lines_alters_no_value():
    create(customers, name="Acme")
    sheet = (
        "Customer;Subject;Due;Shipped;Postage\n"
        "Acme;Soon;31.12.2024;31.12.2024 10:20:30;1.234,5\nAcme;Urgent;;;"
    )

    with in_locale("de", "Europe/Berlin"):
        result = read(replace(orders, form=OrderForm), sheet, save=True)
        plain = read(orders, sheet)

    assert result.errors == [(3, "Subject", "Everything is.")]
    assert result.entries[0].values == plain.entries[0].values
