"""What `add_resource` and `list_route` do."""

from tests.resources.fixtures import make
from tests.resources.shop import CUSTOMERS, customers, visits


def test_only_the_fields_of_its_form_are_writable():
    names = [field.name for field in customers.writable]
    assert "labels" in names
    assert "secret" not in names
    assert "ordered" not in names


def test_a_list_below_a_parent_has_only_its_rows(onlooker, acme):
    ann = make(acme, customers, name="Ann")
    bob = make(acme, customers, name="Bob")
    make(acme, visits, customer_id=ann.id, purpose="Lunch")
    make(acme, visits, customer_id=bob.id, purpose="Audit")
    assert onlooker.get(f"{CUSTOMERS}/{ann.id}/shop_visits").texts("tbody .cell-title") == ["Lunch"]
