"""An undo takes back what the import has done, and nothing that anyone has done since."""

from datetime import date
from decimal import Decimal

from app.features.imports.services import undoing
from app.features.imports.tests.steps import imported, many, names, table, undone
from app.models import AuditEvent, db
from app.tenancy import Actor, organization_scope
from tests.resources import shop as product
from tests.resources.fixtures import make
from tests.resources.shop import ORDERS, ShopCustomer, ShopOrder
from tests.support.databases import count, rows

LEFT = "Rows that have been left"


def customer(name):
    return rows(ShopCustomer, name=name)[0]


def edit(organization, name, **values):
    customer_id = customer(name).id
    with organization_scope(organization.id):
        row = db.session.get_one(ShopCustomer, customer_id)
        product.customers.services.edit(Actor.system("a test"), row, values)


def test_new_rows_go_and_updated_ones_get_their_values_back(manager, acme):
    old = make(acme, product.labels, name="Old")
    make(acme, product.labels, name="New")
    before = {"since": date(2020, 1, 2), "credit": Decimal("1.50"), "notes": None}
    make(acme, product.customers, name="Ann", label_ids=[old.id], **before)
    file = """Name,Since,Credit,Notes,Labels,Group
Bob,,,,New,
Ann,2030-01-31,7,Hello,New,Bob
Cy,,,,,Bob
"""
    result = imported(manager, file, key="name")
    assert customer("Ann").group_id == customer("Bob").id

    result = undone(result)
    assert "3 rows have been undone." in result
    assert not result.offers("Undo the import")
    assert names() == ["Ann"]
    ann = customer("Ann")
    assert {name: getattr(ann, name) for name in before} == before
    with organization_scope(acme.id):
        assert ann.label_ids == [old.id]
    assert count(AuditEvent, action="shop_customer.deleted") == 2
    assert count(AuditEvent, action="import.undone") == 1


def test_a_row_that_was_worked_on_since_is_left_and_named(manager, acme):
    label = make(acme, product.labels, name="Label")
    make(acme, product.customers, name="Updated", staff=1)
    file = "Name,Staff\nEdited,\nLabelled,\nVisited,\nReferred,\nUntouched,\nUpdated,2\n"
    result = imported(manager, file, key="name")
    edit(acme, "Edited", notes="Mine")
    edit(acme, "Labelled", label_ids=[label.id])
    edit(acme, "Updated", staff=3)
    make(acme, product.visits, customer_id=customer("Visited").id, purpose="Audit")
    make(acme, product.customers, name="Other", group_id=customer("Referred").id)

    result = undone(result)
    assert table(result, LEFT) == [
        ["Row 2", "Edited", "It has been changed since."],
        ["Row 3", "Labelled", "It has been changed since."],
        ["Row 4", "Visited", "Something has been added to it, or refers to it."],
        ["Row 5", "Referred", "Something has been added to it, or refers to it."],
        ["Row 7", "Updated", "It has been changed since."],
    ]
    assert "Untouched" not in names()
    assert customer("Updated").staff == 3

    edit(acme, "Other", group_id=None)
    result = undone(result)
    assert "2 rows have been undone. 4 rows have been left" in result
    assert "Referred" not in names()


def test_two_imports_are_undone_in_turn(manager, monkeypatch):
    monkeypatch.setattr(undoing, "READ_AT_ONCE", 2)
    first = imported(manager, many(5))
    second = imported(manager, "Name,Staff\nCustomer 0001,7\n", key="name")
    undone(second)
    undone(first)
    assert names() == []


def test_a_step_with_no_way_back_is_left_with_the_rest_of_its_row(manager, acme):
    ann = make(acme, product.customers, name="Ann")
    order = make(acme, product.orders, customer_id=ann.id, subject="Old")
    result = imported(manager, f"ID,Subject,Status\n{order.id},New,Sent\n", ORDERS)
    assert "No step leads back" in undone(result)
    (order,) = rows(ShopOrder)
    assert order.status == "sent"
    assert order.subject == "New"


def test_undoing_takes_the_right_to_delete(clerk, manager):
    result = imported(clerk, many(1))
    assert not result.offers("Undo the import")
    assert "Ask someone who may delete" in result
    assert clerk.post(f"{result.path}/undo").status == 403

    undone(manager.get(result.path))
    assert names() == []
    assert rows(AuditEvent, action="shop_customer.deleted")[0].actor_id == manager.user.id
