"""A form about a row that someone else deletes."""

import pytest
from sqlalchemy import delete
from sqlalchemy.exc import IntegrityError

from app.domain import audit, deleting, outbox
from app.domain.operations import transaction
from app.models import Membership, db
from app.models.erasures import PendingErasure
from app.tenancy import Actor, organization_scope
from tests.forms import shop as product
from tests.forms.conftest import SHOP, add, meanwhile
from tests.forms.shop import Buyer, Delivery, Order, OrderLine
from tests.support.cast import ACME
from tests.support.databases import change, count


@pytest.fixture(params=["beforehand", "just before the write"])
def have_bob_delete(request, bob, order):
    def arrange():
        his = bob.get(f"{order}/delete")
        if request.param == "beforehand":
            his.submit("Delete")
        else:
            meanwhile(bob, lambda: his.submit("Delete"))

    return arrange


@pytest.mark.parametrize(
    ("path", "label", "typed"),
    [
        ("edit", "Notes", {"notes": "An hour's <work>"}),
        ("lines", "Title", {"title": "An hour's <work>"}),
        ("lines/new", "Item", {"item": "An hour's <work>", "quantity": "1"}),
    ],
)
def test_the_page_says_so_and_has_the_input(ann, order, have_bob_delete, path, label, typed):
    hers = ann.get(f"{order}/{path}")
    have_bob_delete()
    told = hers.submit("Save", **typed)
    assert told.status == 404
    assert "Someone may have deleted it" in told
    assert told.fact(label) == "An hour's <work>"
    assert count(Order) == 0
    assert count(OrderLine) == 0


def test_the_second_to_delete_is_told(ann, order, have_bob_delete):
    hers = ann.get(f"{order}/delete")
    have_bob_delete()
    told = hers.submit("Delete")
    assert "Someone may have deleted it" in told
    assert "Deleted." not in told


def test_a_chosen_row_that_has_just_gone_is_an_error_of_its_field(ann, bob, acme):
    (buyer,) = add(acme, Buyer(name="Gone"))

    def delete_buyer():
        with organization_scope(acme.id), transaction():
            db.session.execute(delete(Buyer))

    hers = ann.get(f"{SHOP}/new")
    meanwhile(bob, delete_buyer)
    told = hers.submit("Save", title="Kept", buyer_id=buyer.id)
    assert told.error("buyer_id") == "Choose one from the list."
    assert told.value("title") == "Kept"
    assert "Saved." in told.submit("Save")


def test_so_is_a_required_row_that_still_waits_to_be_erased(ann, bob, acme, monkeypatch):
    gone, other = add(acme, Buyer(name="Gone"), Buyer(name="Other"))
    add(acme, Order(title="Theirs", status="open", buyer_id=gone.id))
    deleted = audit.Action("buyer.deleted", "deleted {target}", True)
    monkeypatch.setitem(audit.ACTIONS, deleted.name, deleted)
    monkeypatch.setattr(deleting.erasing, "ROWS_IN_A_PIECE", 1)
    gone_id = gone.id

    def delete_buyer():
        with organization_scope(acme.id):
            deleting.delete(Actor.system("a test"), deleted, db.session.get(Buyer, gone_id))

    hers = ann.get(f"{SHOP}/deliveries/new")
    meanwhile(bob, delete_buyer)
    told = hers.submit("Save", address="Kept", buyer_id=gone_id)
    assert count(Delivery) == 0
    assert told.error("buyer_id") == "Choose one from the list."
    assert told.value("address") == "Kept"
    assert count(PendingErasure) == 1
    outbox.run_due()
    assert count(PendingErasure) == 0
    assert "Saved." in told.submit("Save", buyer_id=other.id)


def test_a_broken_reference_that_is_a_bug_is_still_an_error(shop, ann, acme):
    def add_orphan():
        db.session.add(OrderLine(order_id=acme.id, item="Orphan", quantity=1))

    shop.config["PROPAGATE_EXCEPTIONS"] = True
    product.before_saving.extend([add_orphan] * 3)
    with pytest.raises(IntegrityError):
        ann.get(f"{SHOP}/new").submit("Save", title="Bug")
    assert len(product.before_saving) == 1


def test_someone_who_has_lost_the_permission_gets_their_input_too(owner):
    form = owner.get(f"{ACME}/settings")
    change(Membership, Membership.role == "owner", role="viewer")
    told = form.submit("Save changes", name="A better name")
    assert told.status == 403
    assert told.fact("Name") == "A better name"


def test_an_error_page_shows_no_secret_and_nothing_to_an_outsider(ann, outsider, order):
    typed = {"note": "Plain", "client_secret": "hunter2", "password": "hunter2"}
    nowhere = f"{SHOP}/00000000-0000-0000-0000-000000000000/edit"
    told = ann.post(nowhere, typed)
    assert told.texts("#entered dd") == ["Plain"]
    assert "Plain" not in outsider.post(f"{ACME}/settings", typed)
