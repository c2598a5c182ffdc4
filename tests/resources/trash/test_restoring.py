"""A restore puts back all that the delete took, or says why it cannot."""

from types import SimpleNamespace

import pytest
from werkzeug.exceptions import NotFound

from app.domain import deleting
from app.domain.deleting import ties
from app.domain.deleting.trash import NotInTrash
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.models import AuditEvent, OutboxTask, db
from app.models.erasures import PendingErasure
from app.models.trash import CutTie, DisplacedValue
from app.tenancy import PermissionDenied, organization_scope
from tests.resources.fixtures import finish_tasks
from tests.resources.shop import ShopCustomer, ShopVisit, customers, labels, orders, visits
from tests.resources.trash.conftest import (
    add,
    delete,
    edit,
    events,
    fresh,
    in_pieces,
    keep_house,
    restore,
    system,
)
from tests.support.cast import account, actor
from tests.support.databases import at_once, change, count, rows

pytestmark = pytest.mark.usefixtures("in_acme")


@pytest.fixture
def family():
    """Ada has two visits, and is the group of Bea and Cem."""
    ada = add(customers, name="Ada", email="ada@example.com")
    tea, cake = [add(visits, customer_id=ada.id, purpose=each) for each in ("Tea", "Cake")]
    bea, cem = [add(customers, name=each, group_id=ada.id) for each in ("Bea", "Cem")]
    return SimpleNamespace(ada=ada, tea=tea, cake=cake, bea=bea, cem=cem)


def test_children_and_references_go_and_come_back_with_an_event_each(family, size):
    delete(family.ada)
    finish_tasks()
    assert fresh(family.bea).group_id is None
    assert events("deleted", "edited") == [
        ("shop_customer.deleted", "Ada"),
        ("shop_customer.edited", "Bea"),
        ("shop_customer.edited", "Cem"),
        ("shop_visit.deleted", "Cake"),
        ("shop_visit.deleted", "Tea"),
    ]

    restore(family.ada)
    finish_tasks()
    assert fresh(family.ada).email == "ada@example.com"
    assert fresh(family.bea).group.name == "Ada"
    assert events("restored") == [
        ("shop_customer.restored", "Ada"),
        ("shop_visit.restored", "Cake"),
        ("shop_visit.restored", "Tea"),
    ]
    assert rows(AuditEvent, target_id=family.bea.id)[-1].changes[0]["new"]["name"] == "Ada"
    assert [count(model) for model in (PendingErasure, CutTie, DisplacedValue)] == [0, 0, 0]


def test_a_small_delete_and_its_restore_leave_nothing_for_later(family):
    delete(family.ada)
    restore(family.ada)
    assert count(OutboxTask) == 0
    assert fresh(family.cem).group_id == family.ada.id


def test_an_order_comes_back_with_its_number_and_its_lines(family):
    order = add(orders, customer_id=family.ada.id, lines=[{"name": "Tea", "price": 2}])
    delete(order)
    assert add(orders, customer_id=family.ada.id).number == 2
    restore(order)
    assert fresh(order).number == 1
    assert fresh(order).total == 2


def test_a_label_comes_back_to_its_lists(size):
    label = add(labels, name="Gold")
    holders = [add(customers, name=name, label_ids=[label.id]) for name in ("Ada", "Bea")]
    delete(label)
    finish_tasks()
    restore(label)
    finish_tasks()
    assert fresh(holders[0]).label_ids == [label.id]
    _created, lost, regained = rows(AuditEvent, target_id=holders[1].id)
    assert lost.changes[0]["removed"][0]["name"] == "Gold"
    assert regained.changes[0]["added"][0]["name"] == "Gold"


def test_a_reference_that_was_changed_since_stays(family):
    delete(family.ada)
    edit(family.bea, group_id=family.cem.id)
    restore(family.ada)
    assert fresh(family.bea).group_id == family.cem.id


def test_of_two_cleared_references_the_later_one_counts(family):
    delete(family.ada)
    edit(family.bea, group_id=family.cem.id)
    delete(family.cem)
    restore(family.ada)
    restore(family.cem)
    assert fresh(family.bea).group_id == family.cem.id
    assert fresh(family.cem).group_id == family.ada.id


def test_a_reference_that_would_close_a_circle_stays_empty(family):
    top = add(customers, name="Top")
    edit(family.ada, group_id=top.id)
    delete(family.ada)
    edit(top, group_id=family.bea.id)
    restore(family.ada)
    assert fresh(family.bea).group_id is None
    assert fresh(family.cem).group_id == family.ada.id


def test_a_child_that_was_deleted_by_itself_stays_in_the_trash(family):
    delete(family.tea)
    delete(family.ada)
    with pytest.raises(Refusal, match="Tea needs something that has been deleted: Customer"):
        restore(family.tea)
    restore(family.ada)
    assert [visit.purpose for visit in ShopVisit.query] == ["Cake"]
    assert events("deleted").count(("shop_visit.deleted", "Tea")) == 1
    restore(family.tea)
    assert fresh(family.tea)


def test_a_row_waits_for_one_that_it_requires(family):
    order = add(orders, customer_id=family.ada.id)
    delete(order)
    delete(family.ada)
    with pytest.raises(Refusal, match="has been deleted: Customer"):
        restore(order)
    assert fresh(order) is None
    restore(family.ada)
    restore(order)
    assert fresh(order).customer.name == "Ada"


def test_a_unique_value_is_free_at_once_and_then_stands_in_the_way(family):
    delete(family.ada)
    newcomer = add(customers, name="ADA")
    with pytest.raises(Refusal, match="in use again: Name"):
        restore(family.ada)
    assert fresh(family.ada) is None
    delete(newcomer)
    restore(family.ada)
    assert fresh(family.ada).name == "Ada"


def test_an_undo_before_the_task_has_run_leaves_all_as_it_was(family, monkeypatch):
    in_pieces(monkeypatch)
    delete(family.ada)
    restore(family.ada)
    finish_tasks()
    assert fresh(family.bea).group_id == family.ada.id
    assert events("edited") == []


def test_a_delete_in_the_middle_of_a_restore_loses_no_reference(family, monkeypatch):
    delete(family.ada)
    in_pieces(monkeypatch)
    restore(family.ada)
    delete(family.ada)
    finish_tasks()
    restore(family.ada)
    finish_tasks()
    assert count(ShopCustomer, group_id=family.ada.id) == 2
    assert len(events("visit.deleted")) == len(events("visit.restored"))


def test_a_reference_that_is_changed_while_the_task_runs_is_not_cleared(family, monkeypatch):
    in_pieces(monkeypatch)
    other = add(customers, name="Other")
    delete(family.ada)

    def move_them():
        if count(CutTie) == 2:  # the visits are done, and the referrers have been listed
            change(ShopCustomer, ShopCustomer.group_id == family.ada.id, group_id=other.id)

    monkeypatch.setattr(ties, "give_way", move_them)
    finish_tasks()
    assert count(ShopCustomer, group_id=other.id) == 2


def test_a_worker_that_dies_in_the_middle_tells_of_no_row_twice(family, monkeypatch):
    in_pieces(monkeypatch)
    delete(family.ada)
    pauses = iter([None])
    monkeypatch.setattr(ties, "give_way", lambda: next(pauses))
    finish_tasks()
    assert count(CutTie) == 1
    monkeypatch.setattr(ties, "give_way", lambda: None)
    change(OutboxTask, run_at=family.ada.created_at)
    finish_tasks()
    assert len(events("deleted", "edited")) == 5


def test_work_whose_task_is_missing_is_taken_up_again(family, monkeypatch):
    def lose_the_task_and_keep_house():
        with transaction():
            db.session.delete(rows(OutboxTask)[0])
        keep_house()

    in_pieces(monkeypatch)
    delete(family.ada)
    lose_the_task_and_keep_house()
    assert count(ShopCustomer, group_id=family.ada.id) == 0
    restore(family.ada)
    lose_the_task_and_keep_house()
    assert count(ShopCustomer, group_id=family.ada.id) == 2


def test_of_two_restores_at_once_one_counts(family, acme):
    def attempt():
        with organization_scope(acme.id):
            deleting.restore(system(), ShopCustomer, family.ada.id)

    delete(family.ada)
    assert {type(each) for each in at_once(attempt, attempt)} == {type(None), NotInTrash}
    assert len(events("customer.restored")) == 1


def test_it_takes_the_permission_to_delete(family, acme):
    delete(family.ada)
    member = actor(account("member"), acme)
    for function in (deleting.restore, deleting.erase):
        with pytest.raises(PermissionDenied):
            function(member, ShopCustomer, family.ada.id)
    with pytest.raises(PermissionDenied):
        deleting.in_trash(member, customers)


def test_the_rule_in_the_delete_service_holds_for_the_trash_too(family, acme, monkeypatch):
    delete(family.ada)
    unchecked_delete = customers.services.delete

    def delete_unless_it_is_ada(actor, row):
        if row.name == "Ada":  # which is unique, so the table holds a stand-in
            raise Refusal("Only its author can delete it.")
        unchecked_delete(actor, row)

    monkeypatch.setattr(customers.services, "delete", delete_unless_it_is_ada)
    admin = actor(account("admin"), acme)
    for function in (deleting.restore, deleting.erase):
        with pytest.raises(Refusal, match="Only its author"):
            function(admin, ShopCustomer, family.ada.id)
    assert fresh(family.ada) is None
    assert len(deleting.in_trash(admin, customers).items) == 1

    monkeypatch.setattr(customers.services, "delete", unchecked_delete)
    deleting.restore(admin, ShopCustomer, family.ada.id)
    assert fresh(family.ada).name == "Ada"
    assert len(events("customer.deleted")) == 1


def test_a_row_that_the_owners_search_hides_cannot_be_reached(family, monkeypatch):
    delete(family.ada)
    search = customers.services.search
    monkeypatch.setattr(customers.services, "search", lambda text: search(text).filter_by(staff=1))
    assert deleting.in_trash(system(), customers).items == []
    with pytest.raises(NotFound):
        restore(family.ada)
    with pytest.raises(NotFound):
        deleting.erase(system(), ShopCustomer, family.ada.id)


def test_the_owners_rule_can_refuse_it(family, monkeypatch):
    def after_restore(actor, row):
        raise Refusal(f"{row.name} is banned.")

    monkeypatch.setattr(customers.services, "after_restore", after_restore, raising=False)
    delete(family.ada)
    with pytest.raises(Refusal, match="Ada is banned"):
        restore(family.ada)
    assert fresh(family.ada) is None
    assert fresh(family.bea).group_id is None
