"""Rows in the trash take no room in a plan, and need room to come back."""

from types import SimpleNamespace

import pytest

from app.domain.billing import OverLimit
from app.features.billing.services import limits
from app.features.billing.tests.conftest import edit_plan
from app.models import Base
from app.tenancy import organization_scope
from tests.resources.fixtures import shop, shop_permissions, shop_tables  # noqa: F401
from tests.resources.shop import ShopVisit, customers, visits
from tests.resources.trash.conftest import add, delete, fresh, restore


@pytest.mark.usefixtures("shop")
def test_a_restore_needs_room_for_the_rows_children_too(acme, monkeypatch):
    tables = {**Base.metadata.tables, "shop_visits": ShopVisit.__table__}
    monkeypatch.setattr(
        limits,
        "Base",
        SimpleNamespace(metadata=SimpleNamespace(tables=tables), registry=Base.registry),
    )
    edit_plan(0, limits={"shop_visits": 1})
    with organization_scope(acme.id):
        ada = add(customers, name="Ada")
        add(visits, customer_id=ada.id, purpose="Tea")
        delete(ada)
        other = add(visits, customer_id=add(customers, name="Bea").id, purpose="Cake")
        with pytest.raises(OverLimit):
            restore(ada)
        assert fresh(ada) is None
        delete(other)
        restore(ada)
        assert fresh(ada)
