"""Makes Stripe's products, prices and portal match the plans file."""

from collections.abc import Iterator
from hashlib import sha256

from app.adapters import stripe_api
from app.adapters.stripe_api import Json
from app.domain.billing import plans
from app.domain.billing.terms import Interval, Plan, money, to_units
from app.i18n import ENGLISH, translate


def offered() -> list[Plan]:
    return [plan for plan in plans.PLANS if plan.is_offered and plan.prices]


def price_of(plan: Plan, interval: Interval) -> str | None:
    """Its id, if Stripe would charge just what the plans file says."""
    found = stripe_api.price(_lookup_key(plan, interval))
    return str(found["id"]) if found and _is_right(found, plan, interval) else None


def publish(*, dry_run: bool = False) -> list[str]:
    """Returns what has changed, or would. A price is never edited: its subscribers keep it."""
    return list(_changes(dry_run))


def _changes(dry_run: bool) -> Iterator[str]:
    def save(kind: str, existing: Json | None, values: Json) -> str:
        return "new" if dry_run else stripe_api.save(kind, existing, values)

    products, replaced = [], []
    for plan in offered():
        product = stripe_api.product(plan.product)
        if product is None or (product["name"], product["active"]) != (plan.name, True):
            yield f"{'Update' if product else 'Create'} the product {plan.name}"
            which = {"active": True} if product else {"id": plan.product}
            save("products", product, {"name": translate(plan.name, ENGLISH), **which})
        ids = []
        for interval in plan.prices:
            price = stripe_api.price(_lookup_key(plan, interval))
            if price and _is_right(price, plan, interval):
                ids.append(price["id"])
                continue
            wanted = _price(plan, interval)
            amount = money(wanted["unit_amount"], plans.CURRENCY)
            yield f"Create the price of {plan.name}: {amount} a {interval}"
            ids.append(save("prices", None, wanted))
            replaced += [price] if price else []
        fixed = {"adjustable_quantity": {"enabled": False}}  # it follows the members
        products.append({"product": plan.product, "prices": ids, **fixed})

    portal, wanted = stripe_api.portal(), _portal(products)
    if portal is None or not wanted["metadata"].items() <= portal["metadata"].items():
        yield f"{'Update' if portal else 'Create'} the portal's configuration"
        save("billing_portal.configurations", portal, wanted)
    for price in replaced:
        save("prices", price, {"active": False})


def _price(plan: Plan, interval: Interval) -> Json:
    return {
        "product": plan.product,
        "currency": plans.CURRENCY.lower(),
        "unit_amount": to_units(plan.prices[interval], plans.CURRENCY),
        "recurring": {"interval": interval},
        "lookup_key": _lookup_key(plan, interval),
        "transfer_lookup_key": True,
    }


def _lookup_key(plan: Plan, interval: Interval) -> str:
    return f"{plan.product}_{interval}"


def _is_right(price: Json, plan: Plan, interval: Interval) -> bool:
    wanted = _price(plan, interval)
    return all(price[name] == wanted[name] for name in ("product", "currency", "unit_amount"))


def _portal(products: list[Json]) -> Json:
    features = {
        "invoice_history": {"enabled": True},
        "payment_method_update": {"enabled": True},
        "customer_update": {"enabled": True, "allowed_updates": ["address", "email", "tax_id"]},
        "subscription_cancel": {"enabled": True, "mode": "at_period_end"},
        "subscription_update": {
            "enabled": bool(products),
            "default_allowed_updates": ["price"],
            "products": products,
            "proration_behavior": "create_prorations",
            "trial_update_behavior": "continue_trial",
        },
    }
    version = sha256(repr(features).encode()).hexdigest()[:16]
    return {"features": features, "metadata": {stripe_api.OUR_PORTAL: version}}
