"""A row in the trash is in nothing, even for code that has never heard of the trash."""

import io
import json
from functools import partial
from zipfile import ZipFile

import pytest
from sqlalchemy import delete as delete_from
from sqlalchemy import exists, func, select, union, update
from sqlalchemy.orm import aliased, joinedload
from sqlalchemy.orm.exc import StaleDataError

from app.domain import secret_links
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.domain.organizations import archives, snapshots
from app.models import db
from app.tenancy import organization_scope
from tests.resources.shop import (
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
from tests.resources.trash.conftest import (
    add,
    delete,
    edit,
    fresh,
    in_pieces,
    restore,
    stored,
    system,
)
from tests.support.databases import at_once

pytestmark = pytest.mark.usefixtures("in_acme")


@pytest.fixture
def ada():
    """A customer in the trash, with a visit."""
    customer = add(customers, name="Ada", staff=7)
    add(visits, customer_id=customer.id, purpose="Tea")
    delete(customer)
    return customer


def test_no_kind_of_query_finds_it_or_its_children(ada):
    other = aliased(ShopCustomer)
    for query in [
        select(ShopCustomer),
        select(ShopCustomer.name),
        select(other.id),
        select(ShopVisit),
        select(ShopVisit.purpose).join(ShopVisit.customer),
        select(select(ShopCustomer.id).subquery()),
        select(select(ShopVisit.id).cte()),
        union(select(ShopCustomer.id), select(ShopVisit.id)),
        select(ShopCustomer.tier, func.count()).group_by(ShopCustomer.tier),
        select(1).where(select(ShopCustomer).exists()),
        select(1).where(exists().where(ShopCustomer.staff == 7)),
    ]:
        assert db.session.execute(query).all() == [], query
    assert db.session.scalar(select(func.count()).select_from(ShopCustomer)) == 0
    assert db.session.scalar(select(func.count()).where(ShopCustomer.staff == 7)) == 0
    assert db.session.scalar(select(func.sum(ShopVisit.hours))) is None
    assert ShopCustomer.query.count() == 0
    assert db.session.get(ShopCustomer, ada.id) is None
    assert stored(ShopCustomer) == 1


def test_the_session_that_has_deleted_it_does_not_remember_it():
    customer = add(customers, name="Ada")
    visit = db.session.get(ShopVisit, add(visits, customer_id=customer.id, purpose="Tea").id)
    customers.services.delete(system(), visit.customer)
    assert db.session.get(ShopCustomer, customer.id) is None
    assert db.session.get(ShopVisit, visit.id) is None


def test_no_relationship_leads_to_it_even_before_the_task_has_run(monkeypatch):
    label = add(labels, name="Gold")
    group = add(customers, name="Group")
    for name in ("Ada", "Bea"):
        add(customers, name=name, group_id=group.id, label_ids=[label.id])
    assert ShopCustomer.query.filter(ShopCustomer.group.has(name="Group")).count() == 2
    in_pieces(monkeypatch)
    delete(label)
    delete(group)
    assert ShopCustomer.query.filter(ShopCustomer.labels.any()).all() == []
    for to_group in (ShopCustomer.group, ShopCustomer.group.of_type(aliased(ShopCustomer))):
        assert ShopCustomer.query.filter(to_group.has()).all() == []
    assert ShopCustomer.query.filter(ShopCustomer.group.has(name="Group")).all() == []
    assert ShopCustomer.query.join(ShopCustomer.labels).all() == []
    assert ShopCustomer.query.options(joinedload(ShopCustomer.labels)).first().labels == []
    db.session.close()
    assert ShopCustomer.query.first().label_ids == []
    assert ShopCustomer.query.first().group is None


def test_a_total_leaves_it_out():
    customer = add(customers, name="Ada")
    add(orders, customer_id=customer.id, lines=[{"name": "Tea", "price": 2}])
    delete(add(orders, customer_id=customer.id, lines=[{"name": "Cake", "price": 5}]))
    assert fresh(customer).ordered == 2
    assert db.session.scalars(select(ShopOrderLine.name)).all() == ["Tea"]


def test_a_bulk_update_or_delete_passes_it_by(ada):
    bea = add(customers, name="Bea")
    with transaction():
        assert db.session.execute(update(ShopCustomer).values(staff=1)).rowcount == 1
        assert ShopCustomer.query.filter_by(tier="basic").update({"postcode": "1"}) == 1
        db.session.execute(update(ShopCustomer), [{"id": bea.id, "staff": 2}])
        with pytest.raises(StaleDataError):
            db.session.execute(update(ShopCustomer), [{"id": ada.id, "staff": 2}])
        assert db.session.execute(delete_from(ShopVisit)).rowcount == 0
        assert db.session.execute(delete_from(ShopCustomer)).rowcount == 1
    restore(ada)
    assert fresh(ada).staff == 7
    assert ShopVisit.query.count() == 1


def test_its_secret_links_work_only_once_it_is_restored(monkeypatch):
    links = secret_links.Kind("visit", ShopVisit)
    monkeypatch.setitem(secret_links.KINDS, "visit", links)
    customer = add(customers, name="Ada")
    token = links.create(add(visits, customer_id=customer.id, purpose="Tea"))
    delete(customer)
    with pytest.raises(secret_links.NoSuchLink):
        links.find_or_404(token)
    restore(customer)
    assert links.find_or_404(token).purpose == "Tea"


def test_no_row_can_come_to_refer_to_it(ada):
    bea = add(customers, name="Bea")
    for attempt, field in [
        (lambda: add(orders, customer_id=ada.id), "customer_id"),
        (lambda: add(visits, customer_id=ada.id, purpose="Tea"), "customer_id"),
        (lambda: edit(bea, group_id=ada.id), "group_id"),
    ]:
        with pytest.raises(Refusal, match="Choose one from the list") as refused:
            attempt()
        assert refused.value.field == field


def test_nor_in_the_transaction_that_has_deleted_it():
    customer = add(customers, name="Ada")

    @transaction()
    def attempt():
        visits.services.create(system(), {"customer_id": customer.id, "purpose": "Tea"})
        customers.services.delete(system(), db.session.get(ShopCustomer, customer.id))
        db.session.add(ShopOrder(customer_id=customer.id))

    with pytest.raises(Refusal):
        attempt()


def test_of_a_delete_and_a_new_required_reference_at_once_one_is_refused(acme):
    def in_scope(function, *arguments, **values):
        with organization_scope(acme.id):
            function(*arguments, **values)

    for number in range(5):
        customer = add(customers, name=f"Customer {number}")
        results = at_once(
            partial(in_scope, delete, customer),
            partial(in_scope, add, orders, customer_id=customer.id),
        )
        assert {type(each) for each in results} == {type(None), Refusal}


def test_the_organizations_export_keeps_it_apart(ada, monkeypatch):
    add(customers, name="Bea")
    tables = [*snapshots.tables(), ShopCustomer.__table__, ShopVisit.__table__, ShopLabel.__table__]
    monkeypatch.setattr(snapshots, "tables", lambda: tables)
    archives.write(file := io.BytesIO())
    with ZipFile(file) as archive:
        exported = json.loads(archive.read("tables/shop_customers.json"))
        assert [row["name"] for row in exported] == ["Bea"]
        assert json.loads(archive.read("tables/shop_visits.json")) == []
        assert json.loads(archive.read("trash/shop_visits.json"))[0]["purpose"] == "Tea"
