"""Rows leave the trash for good after 30 days, or sooner on request."""

import io
from datetime import timedelta
from types import SimpleNamespace

import pytest
from werkzeug.exceptions import NotFound

from app.domain import deleting, stored_files
from app.domain.errors import Refusal
from app.models import AuditEvent, now
from app.models.erasures import PendingErasure
from app.models.stored_files import StoredFile
from app.models.trash import CutTie, DisplacedValue
from tests.resources.fixtures import finish_tasks
from tests.resources.shop import ShopCustomer, ShopOrder, ShopVisit, customers, orders, visits
from tests.resources.trash.conftest import (
    add,
    delete,
    erase,
    events,
    fresh,
    keep_house,
    restore,
    stored,
    system,
)
from tests.support.databases import change, count, rows

pytestmark = pytest.mark.usefixtures("in_acme")


@pytest.fixture
def ada():
    customer = add(customers, name="Ada")
    for purpose in ("Tea", "Cake"):
        add(visits, customer_id=customer.id, purpose=purpose)
    return customer


def test_erasing_leaves_nothing_but_the_log(ada, size):
    delete(ada)
    erase(ada)
    with pytest.raises(NotFound):
        restore(ada)
    finish_tasks()
    for model in (ShopCustomer, ShopVisit, PendingErasure, CutTie, DisplacedValue):
        assert stored(model) == 0
    assert events("deleted", "erased") == [
        ("shop_customer.deleted", "Ada"),
        ("shop_customer.erased", "Ada"),
        ("shop_visit.deleted", "Cake"),
        ("shop_visit.deleted", "Tea"),
    ]


def test_a_row_is_kept_for_30_days(ada):
    delete(ada)
    (marker,) = rows(PendingErasure)
    assert round((marker.kept_until - now()) / timedelta(hours=1)) == 30 * 24
    keep_house()
    assert stored(ShopCustomer) == 1

    change(PendingErasure, kept_until=now())
    assert deleting.in_trash(system(), customers).items == []
    keep_house()
    assert stored(ShopCustomer) == 0
    assert "end of its time" in rows(AuditEvent, action="shop_customer.erased")[0].actor_name


def test_a_file_stays_until_its_row_is_erased(monkeypatch):
    holders = SimpleNamespace(columns=[ShopCustomer.__table__.c.logo_id], tables={"shop_customers"})
    monkeypatch.setattr(stored_files, "_holders", lambda: holders)
    customer = add(customers, name="Ada", logo=stored_files.store("a.txt", io.BytesIO(b"logo")))
    delete(customer)
    stored_files.sweep.function()
    restore(customer)
    assert b"".join(stored_files.read(fresh(customer).logo)[0]) == b"logo"
    delete(customer)
    erase(customer)
    finish_tasks()
    assert count(StoredFile) == 0


def test_a_live_row_cannot_be_erased(ada):
    with pytest.raises(NotFound):
        erase(ada)


def test_what_another_row_in_the_trash_requires_is_erased_only_after_that(ada):
    order = add(orders, customer_id=ada.id)
    delete(order)
    delete(ada)
    with pytest.raises(Refusal, match="Shop orders in the trash cannot be restored without"):
        erase(ada)
    erase(order)
    erase(ada)
    finish_tasks()
    assert stored(ShopOrder) == 0
    assert stored(ShopCustomer) == 0


def test_a_child_in_the_trash_is_erased_with_its_parent(ada):
    delete(rows(ShopVisit)[0])
    delete(ada)
    erase(ada)
    assert stored(ShopVisit) == 0
    assert stored(PendingErasure) == 0
