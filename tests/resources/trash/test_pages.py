"""The Undo button, and the pages of the trash."""

import pytest

from app.models import AuditEvent
from tests.resources.bulk_support import choose
from tests.resources.fixtures import finish_tasks, make
from tests.resources.shop import CUSTOMERS, ShopCustomer, ShopVisit, customers, orders, visits
from tests.support.cast import ACME, GLOBEX, account, signed_in
from tests.support.databases import count

NAME = "Ada <b>& Co"


@pytest.fixture
def ada(shop, acme):
    return make(acme, customers, name=NAME)


def delete(client, row):
    return client.get(f"{ACME}/{row.__tablename__}/{row.id}/delete").submit("Delete")


def test_the_message_after_a_delete_undoes_it(manager, ada):
    assert "restore it from the trash for 30 days" in manager.get(f"{CUSTOMERS}/{ada.id}/delete")
    listing = delete(manager, ada)
    assert manager.get(f"{CUSTOMERS}/{ada.id}").status == 404
    page = listing.submit("Undo")
    assert page.path == f"{CUSTOMERS}/{ada.id}"
    assert f"{NAME} has been restored." in page
    assert not page.offers("Undo")


def test_a_second_undo_is_told_that_there_is_nothing_to_restore(manager, ada):
    listing = delete(manager, ada)
    listing.submit("Undo")
    assert "is not in the trash any more" in listing.submit("Undo")


def test_a_child_is_in_the_trash_of_its_own_parents_list(manager, acme, ada):
    bea = make(acme, customers, name="Bea")
    visit = make(acme, visits, customer_id=ada.id, purpose="Tea")
    listing = delete(manager, visit)
    assert "Tea" in listing.click("Trash")
    elsewhere = f"{CUSTOMERS}/{bea.id}/shop_visits/trash"
    assert "The trash is empty" in manager.get(elsewhere)
    assert manager.post(f"{elsewhere}/{visit.id}/restore").status == 404
    listing.submit("Undo")
    assert count(ShopVisit) == 1


def test_the_trash_lists_searches_and_restores(manager, acme, ada):
    delete(manager, ada)
    page = delete(manager, make(acme, customers, name="Bea")).click("Trash")
    assert page.texts("tbody strong") == ["Bea", NAME]
    assert "by Admin" in page
    assert manager.get(f"{page.path}?q=ada").texts("tbody strong") == [NAME]
    assert page.submit(f"Restore {NAME}").texts("tbody strong") == ["Bea"]


def test_a_refusal_is_shown_and_the_row_stays_in_the_trash(manager, acme, ada):
    listing = delete(manager, ada)
    make(acme, customers, name=NAME)
    page = listing.submit("Undo")
    assert "in use again: Name" in page
    assert page.texts("tbody strong") == [NAME]


def test_one_row_or_all_are_erased_after_a_question(manager, acme, ada):
    delete(manager, ada)
    page = delete(manager, make(acme, customers, name="Bea")).click("Trash")
    page = page.click("Erase Bea").submit("Erase for good")
    assert page.texts("tbody strong") == [NAME]
    question = page.click("Empty the trash")
    assert "Customers: 1" in question
    assert "The trash is empty" in question.submit("Erase all for good")
    finish_tasks()
    assert count(AuditEvent, action="shop_customer.erased", actor_name="Admin") == 2


def test_emptying_spares_what_was_deleted_after_the_question(manager, acme, ada):
    question = delete(manager, ada).click("Trash").click("Empty the trash")
    delete(manager, make(acme, customers, name="Bea"))
    assert question.submit("Erase all for good").texts("tbody strong") == ["Bea"]


def test_emptying_takes_only_that_lists_rows(manager, acme, ada):
    bea = make(acme, customers, name="Bea")
    beas_list = delete(manager, make(acme, visits, customer_id=bea.id, purpose="Cake"))
    adas_list = delete(manager, make(acme, visits, customer_id=ada.id, purpose="Tea"))
    question = adas_list.click("Trash").click("Empty the trash")
    assert "The trash is empty" in question.submit("Erase all for good")
    assert "Cake" in beas_list.click("Trash")


def test_emptying_names_a_row_that_has_to_stay(manager, acme, ada):
    delete(manager, make(acme, orders, customer_id=ada.id))
    delete(manager, make(acme, customers, name="Bea"))
    question = delete(manager, ada).click("Trash").click("Empty the trash")
    result = question.submit("Erase all for good")
    assert NAME in result
    assert "Shop orders in the trash cannot be restored without" in result
    assert manager.get(f"{CUSTOMERS}/trash").texts("tbody strong") == [NAME]


def test_a_bulk_delete_says_first_what_goes_with_the_rows(manager, acme, ada):
    for purpose in ("Tea", "Cake"):
        make(acme, visits, customer_id=ada.id, purpose=purpose)
    assert "isits: 2" in choose(manager.get(CUSTOMERS), "Delete", [ada])


def test_only_those_who_may_delete_get_there(shop, manager, clerk, globex, ada):
    delete(manager, ada)
    outsider = signed_in(shop, account("outsider"))
    assert not clerk.get(CUSTOMERS).offers("Trash")
    assert clerk.get(f"{CUSTOMERS}/trash").status == 403
    assert clerk.post(f"{CUSTOMERS}/trash/empty").status == 403
    for path in (f"{CUSTOMERS}/trash/{ada.id}/restore", f"{CUSTOMERS}/trash/{ada.id}/erase"):
        assert clerk.post(path).status == 403
        assert outsider.post(path.replace(ACME, GLOBEX)).status == 404
    assert count(ShopCustomer) == 0
