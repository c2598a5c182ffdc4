"""A table's first amount of money brings a currency, which the stored rows get without asking."""

from decimal import Decimal
from types import SimpleNamespace

import sqlalchemy as sa

from app.models import Organization, fields, tenant_reference
from app.models.fields.amounts import MONEY


def declare(product, amount_type, with_currency):
    """Declare orders with an amount, and their lines."""

    def currency():
        column = fields.currency().column
        column.name = "currency"
        column.key = "currency"
        return [column] if with_currency else []

    product.undeclare("order_lines")
    product.declare("orders", sa.Column("deposit", amount_type), *currency())
    product.declare(
        "order_lines",
        sa.Column("order_id", sa.Uuid, info={"reference": SimpleNamespace(is_line=True)}),
        tenant_reference("order_id", "orders", "CASCADE"),
        *currency(),
    )


def test_a_decimal_becomes_money_in_each_organizations_currency(product):
    declare(product, sa.Numeric(14, 2), with_currency=False)
    product.migrate_and_upgrade()
    for organization in (0, 1):
        order_id = product.add("orders", organization, deposit=Decimal("999999999999.99"))
        product.add("order_lines", organization, order_id=order_id)
    product.execute(sa.update(Organization).filter_by(name="Globex").values(currency="CHF"))

    declare(product, MONEY, with_currency=True)
    product.migrate_and_upgrade()
    assert product.is_settled()
    assert product.values("orders.deposit") == [Decimal("999999999999.99")] * 2
    assert product.values("orders.currency") == ["USD", "CHF"]
    assert product.values("order_lines.currency") == ["USD", "CHF"]


def test_organizations_from_before_currencies_get_the_default_one(product):
    product.db("downgrade 0018")
    product.app.config["DEFAULT_CURRENCY"] = "EUR"
    product.db("upgrade")
    assert product.values("organizations.currency") == ["EUR", "EUR"]
