"""All that we ask of Stripe. Its SDK is large, so it loads at the first call.

Every call is safe to repeat, and raises `Failed`. Make none while holding a lock.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from operator import attrgetter
from typing import Any, NamedTuple

from flask import current_app

TIMEOUT_SECONDS, RETRIES, SIGNATURE_SECONDS = 10, 1, 300
OUR_PORTAL = "made_by_billing_sync"  # the key in its metadata, whose value is its version

Json = dict[str, Any]


class Failed(Exception):
    """`status` is None if there was no answer, so that it may or may not have been done."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Missing(Failed):
    """Stripe has no such thing."""


class Subscription(NamedTuple):
    id: str
    customer: str
    status: str
    created_at: datetime | None
    trial_ends_at: datetime | None
    ends_at: datetime | None
    item: str
    product: str
    currency: str
    unit_amount: int | None
    interval: str | None
    quantity: int
    renews_at: datetime | None

    @property
    def is_live(self) -> bool:
        """It is being charged, or may be again."""
        return self.status not in ("canceled", "incomplete_expired")


def subscriptions(customer: str | None = None) -> Iterator[Subscription]:
    """All of one customer's, or of everyone's those that are not canceled."""
    where = {"customer": customer, "status": "all"} if customer else {}
    return map(_subscription, _every("subscriptions", **where))


def set_quantity(item: str, quantity: int) -> None:
    change = {"quantity": quantity, "proration_behavior": "create_prorations"}
    with _calling() as api:
        api.subscription_items.update(item, change)


def cancel(subscription: str) -> None:
    with suppress(Missing), _calling() as api:
        api.subscriptions.cancel(subscription)


def create_customer(key: str, organization_id: str) -> str:
    """The same key gives the same customer for a day, as long as nothing else differs."""
    about = {"metadata": {"organization_id": organization_id}}
    with _calling() as api:
        return str(api.customers.create(about, {"idempotency_key": key}).id)


def name_customer(customer: str, name: str, email: str | None) -> None:
    with _calling() as api:
        api.customers.update(customer, {"name": name, "email": email})


def is_deleted(customer: str) -> bool:
    """Raises `Missing` for one that this key has never known, such as one of test mode."""
    with _calling() as api:
        return bool(api.customers.retrieve(customer).to_dict().get("deleted"))


def start_checkout(customer: str, price: str, quantity: int, trial_days: int, urls: Json) -> str:
    config = current_app.config
    session: Json = {"mode": "subscription", "customer": customer, **urls}
    session["line_items"] = [{"price": price, "quantity": quantity}]
    session["allow_promotion_codes"] = config["BILLING_PROMOTION_CODES"]
    if trial_days:
        session["subscription_data"] = {"trial_period_days": trial_days}
    if config["BILLING_AUTOMATIC_TAX"]:
        session |= {"automatic_tax": {"enabled": True}, "tax_id_collection": {"enabled": True}}
        session["customer_update"] = {"address": "auto", "name": "auto"}
    with _calling() as api:
        return str(api.checkout.sessions.create(session).url)


def close_checkouts(customer: str, *, but_newest: bool = False) -> str | None:
    """Returns the URL of the one that stays open."""
    found = list(_every("checkout.sessions", customer=customer, status="open"))
    for session in found[1:] if but_newest else found:
        try:
            with _calling() as api:
                api.checkout.sessions.expire(session["id"])
        except Failed as error:
            if error.status != 400:  # which means that it has just been paid or closed
                raise
    return str(found[0]["url"]) if found and but_newest else None


def open_portal(customer: str, portal_id: str, return_url: str) -> str:
    session = {"customer": customer, "configuration": portal_id, "return_url": return_url}
    with _calling() as api:
        return str(api.billing_portal.sessions.create(session).url)


def portal() -> Json | None:
    every = _every("billing_portal.configurations", active=True)
    return next((each for each in every if OUR_PORTAL in (each["metadata"] or {})), None)


def product(product_id: str) -> Json | None:
    with suppress(Missing), _calling() as api:
        return dict(api.products.retrieve(product_id).to_dict())
    return None


def price(lookup_key: str) -> Json | None:
    return next(_every("prices", lookup_keys=[lookup_key], active=True), None)


def save(kind: str, existing: Json | None, values: Json) -> str:
    """Create or update a product, a price or the portal's configuration. Returns its id."""
    with _calling() as api:
        service = attrgetter(kind)(api)
        saved = service.update(existing["id"], values) if existing else service.create(values)
        return str(saved.id)


def customer_in_event(body: bytes, signature: str) -> str | None:
    """Raises ValueError unless Stripe has signed it lately. The rest of an event is never used."""
    import stripe

    def is_signed_with(secret: str) -> bool:
        with suppress(stripe.SignatureVerificationError, TypeError, ValueError):
            return bool(
                stripe.WebhookSignature.verify_header(body, signature, secret, SIGNATURE_SECONDS)
            )
        return False

    if not any(map(is_signed_with, current_app.config["STRIPE_WEBHOOK_SECRET"])):
        raise ValueError("The signature is wrong or too old.")
    match json.loads(body):
        case {"data": {"object": {"object": "customer", "id": str(customer)}}}:
            return customer
        case {"data": {"object": {"customer": str(customer)}}}:
            return customer
    return None


def _every(kind: str, **where: object) -> Iterator[Json]:
    """Newest first."""
    with _calling() as api:
        for each in attrgetter(kind)(api).list({**where, "limit": 100}).auto_paging_iter():
            yield each.to_dict()


def _subscription(found: Json) -> Subscription:
    item = found["items"]["data"][0]
    its_price, period_end = item["price"], item.get("current_period_end")
    ends = found.get("cancel_at") or (period_end if found.get("cancel_at_period_end") else None)
    return Subscription(
        id=found["id"],
        customer=found["customer"],
        status=found["status"],
        created_at=_moment(found["created"]),
        trial_ends_at=_moment(found.get("trial_end")),
        ends_at=_moment(ends),
        item=item["id"],
        product=its_price["product"],
        currency=its_price["currency"],
        unit_amount=its_price.get("unit_amount"),
        interval=(its_price.get("recurring") or {}).get("interval"),
        quantity=item.get("quantity") or 1,
        renews_at=_moment(period_end),
    )


def _moment(seconds: int | None) -> datetime | None:
    return datetime.fromtimestamp(seconds, UTC) if seconds else None


@contextmanager
def _calling() -> Iterator[Any]:
    import requests
    import stripe

    stripe.enable_telemetry, addresses = False, {}
    with requests.Session() as session:
        if current_app.config["BILLING"] == "demo":
            from app.adapters.stripe_stand_in import server

            # All four, since one that is left out goes to Stripe itself.
            addresses = dict.fromkeys(["api", "connect", "files", "meter_events"], server.url())
            session.trust_env = False
        client = stripe.StripeClient(
            current_app.config["STRIPE_SECRET_KEY"],
            base_addresses=addresses,
            max_network_retries=RETRIES,
            http_client=stripe.RequestsClient(timeout=TIMEOUT_SECONDS, session=session),
        )
        try:
            yield client.v1
        except stripe.StripeError as error:
            kind = Missing if error.code == "resource_missing" else Failed
            # Its words about a key that it refuses quote a part of that key.
            about_key = {401: "The key is not valid.", 403: "The key may not do this."}
            words = about_key.get(error.http_status) or str(error.user_message).splitlines()[0]
            raise kind(words, error.http_status) from None
