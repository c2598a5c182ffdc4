from datetime import UTC, datetime
from decimal import Decimal

import pytest

from app.domain import currency
from app.domain.locked_rows import Locked
from app.features.imports.tests.reading.support import acting, create, read, stored
from tests.resources.fixtures import make
from tests.resources.shop import customers, orders, visits
from tests.support.cast import SYSTEM


def test_an_update_changes_only_what_differs_and_an_empty_cell_empties(in_acme):
    acme = create(customers, name="Acme", email="a@example.com", staff=5, postcode="1", notes="Hi")
    sheet = "Name;Email;Staff;Postcode;Active\nACME;A@example.com;6;;\nGlobex;;;;"

    result = read(customers, sheet, key="name", save=True)

    update, new = result.entries
    assert update.existing is acme
    assert update.values == {"staff": 6, "postcode": None}
    assert new.existing is None
    assert [row.name for row in stored(customers)] == ["Acme", "Globex"]
    assert result.reader.unique_values(update) == {0: acme.id}
    assert result.reader.unique_values(new) == {0: "globex"}


def test_a_required_field_cannot_be_emptied(in_acme):
    create(customers, name="Acme", tier="key_account")

    assert read(customers, "Name;Tier\nAcme;", key="name").errors == [(2, "Tier", "Fill this in.")]


def test_an_empty_id_adds_a_row_and_an_unknown_one_is_refused(in_acme):
    acme = create(customers, name="Acme")
    gone = create(customers, name="Gone")
    sheet = f"Name;ID\nAcme Ltd;{acme.id}\nNew;\nGone;{gone.id}\nOdd;17"
    customers.services.delete(in_acme, gone)

    result = read(customers, sheet, save=True)

    assert [row.name for row in stored(customers)] == ["Acme Ltd", "New"]
    assert [(number, column) for number, column, _message in result.errors] == [
        (4, "ID"),
        (5, "ID"),
    ]


def test_a_new_row_among_updates_needs_its_required_fields(in_acme):
    result = read(customers, "Email;Staff\nnew@example.com;1", key="email")

    assert result.errors == [(2, None, "Every new row needs Name. Choose a column for it.")]


def test_a_childs_list_updates_only_its_own_rows(in_acme):
    acme = create(customers, name="Acme")
    other = create(visits, customer_id=create(customers, name="Globex").id, purpose="Audit")

    result = read(visits, f"Purpose;ID\nTaken;{other.id}", key="id", parent_id=acme.id)

    assert len(result.errors) == 1


def test_a_time_that_has_lost_its_seconds_is_unchanged(in_acme):
    at = datetime(2024, 7, 1, 12, 30, 45, 678, tzinfo=UTC)
    create(orders, customer_id=create(customers, name="Acme").id, shipped_at=at)
    sheet = "Number;Shipped (Europe/Berlin)\n1;2024-07-01 14:30:45\n1;1.7.2024 14:30\n1;13.7.2024"

    result = read(orders, sheet, key="number")

    assert [entry.is_unchanged for entry in result.entries] == [True, True, False]


def test_a_row_keeps_the_currency_that_it_has(in_acme):
    create(customers, name="Acme", credit=Decimal(5))
    currency.change(SYSTEM, "EUR")

    result = read(customers, "Name;Credit\nAcme;$6\nAcme;6 €\nNew;7 €", key="name", save=True)

    assert [number for number, _column, _message in result.errors] == [3]
    assert [(row.credit, row.currency) for row in stored(customers)] == [(6, "USD"), (7, "EUR")]


def test_a_state_is_reached_by_its_steps_after_the_values_are_saved(in_acme):
    create(customers, name="Acme")
    read(orders, "Customer;Status\nAcme;PAID\nAcme;\nAcme;draft", save=True)

    result = read(
        orders, "Number;Subject;Status\n1;;Draft\n2;Late;Paid\n9;;", key="number", save=True
    )

    assert [row.status for row in stored(orders)] == ["paid", "paid", "draft"]
    assert stored(orders)[1].subject == "Late"
    assert result.errors == [
        (2, "Status", "It cannot be marked as draft while it is marked as paid."),
        (4, None, "Every new row needs Customer. Choose a column for it."),
    ]
    with pytest.raises(Locked):
        read(orders, "Number;Subject\n1;Changed", key="number", save=True)


def test_a_step_that_the_person_may_not_take_is_refused(shop, acme):
    make(acme, customers, name="Acme")

    with acting(acme, "member"):
        result = read(orders, "Customer;Status\nAcme;Void")

    assert result.errors == [(2, "Status", "You may not mark it as void.")]
