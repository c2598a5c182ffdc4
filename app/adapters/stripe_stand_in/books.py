"""What the stand-in knows, and what happens there: payments, changes, and the passing of time."""

import json
import secrets
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from contextvars import Context
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

from flask import current_app

Json = dict[str, Any]

DAY = 24 * 60 * 60
DAYS_IN, DAYS_OF_RETRIES = {"month": 30, "year": 365}, 14
TIMES = ("created", "trial_end", "cancel_at", "current_period_start", "current_period_end")
DELIVERIES = {"at once": 1, "twice": 2, "never": 0, "when released": None}


class Unknown(Exception):
    pass


@dataclass
class Books:
    objects: dict[str, Json] = field(default_factory=dict)
    # What a request has said about an object, and the API does not repeat.
    notes: dict[str, Json] = field(default_factory=dict)
    replies: dict[str, list[Any]] = field(default_factory=dict)  # by idempotency key
    events: list[Json] = field(default_factory=list)
    delivery: str = "at once"
    declined: list[str] = field(default_factory=list)  # the customers whose card fails
    # For a request's start, as "POST /v1/customers", a status to answer or "no answer".
    faults: dict[str, int | str] = field(default_factory=dict)

    def add(self, kind: str, prefix: str, **values: Any) -> Json:
        made = {"id": f"{prefix}_{secrets.token_hex(8)}", "object": kind, "created": _now()}
        self.objects[values.get("id", made["id"])] = (made := made | values)
        return made

    def get(self, object_id: str, kind: str) -> Json:
        found = self.objects.get(object_id, {})
        if found.get("object") != kind or found.get("deleted"):
            raise Unknown(f"No such {kind}: '{object_id}'")
        return found

    def every(self, kind: str, **where: object) -> list[Json]:
        """Newest first."""
        found = (each for each in reversed(self.objects.values()) if each["object"] == kind)
        return [each for each in found if all(each.get(k) == v for k, v in where.items())]

    def live(self, **where: object) -> list[Json]:
        return [
            each for each in self.every("subscription", **where) if each["status"] != "canceled"
        ]

    def tell(self, kind: str, about: Json) -> None:
        data = {"object": json.loads(json.dumps(about))}
        self.events.append({"id": f"evt_{secrets.token_hex(8)}", "type": kind, "data": data})

    def pay(self, session: Json) -> None:
        asked, trial_end = self.notes[session["id"]], None
        (line,), session["status"] = asked["line_items"], "complete"
        price = self.objects[line["price"]]
        if days := asked.get("subscription_data", {}).get("trial_period_days"):
            trial_end = _now() + days * DAY
        item = {"id": f"si_{secrets.token_hex(8)}", "object": "subscription_item", **line}
        item |= {"price": price, "current_period_start": _now()}
        item["current_period_end"] = trial_end or _now() + _length(price)
        subscription = self.add(
            "subscription", "sub", customer=session["customer"], trial_end=trial_end,
            status="trialing" if trial_end else "active", cancel_at=None,
            cancel_at_period_end=False, items={"object": "list", "data": [item], "has_more": False},
        )  # fmt: skip
        self.tell("customer.subscription.created", subscription)
        self.tell("checkout.session.completed", session)

    def change(self, subscription: Json, **values: Any) -> None:
        """`price` and `quantity` are its item's."""
        for name, value in values.items():
            (item_of(subscription) if name in ("price", "quantity") else subscription)[name] = value
        has_ended = subscription["status"] == "canceled"
        self.tell(f"customer.subscription.{'deleted' if has_ended else 'updated'}", subscription)

    def set_card(self, customer: str, works: bool) -> None:
        others = [each for each in self.declined if each != customer]
        self.declined = others if works else [*others, customer]
        for subscription in self.live(customer=customer):
            if works and subscription["status"] in ("past_due", "unpaid"):
                self.change(subscription, status="active")

    def delete_customer(self, customer: str) -> None:
        for subscription in self.live(customer=customer):
            self.change(subscription, status="canceled")
        self.objects[customer] = {"id": customer, "object": "customer", "deleted": True}
        self.tell("customer.deleted", self.objects[customer])

    def pass_days(self, days: int) -> None:
        """All that it knows grows older, so that its clock and the app's stay the same."""
        for _ in range(days):
            for subscription in self.live():
                for holder in (subscription, item_of(subscription)):
                    holder |= {name: holder[name] - DAY for name in TIMES if holder.get(name)}
                self._bill(subscription)

    def _bill(self, subscription: Json) -> None:
        item, status = item_of(subscription), subscription["status"]
        start, end = item["current_period_start"], item["current_period_end"]
        if subscription["cancel_at"] and subscription["cancel_at"] <= _now():
            self.change(subscription, status="canceled")
        elif status == "past_due" and start + DAYS_OF_RETRIES * DAY <= _now():
            self.change(subscription, status="unpaid")
        elif status in ("trialing", "active") and end <= _now():
            item |= {
                "current_period_start": end,
                "current_period_end": end + _length(item["price"]),
            }
            fails = subscription["customer"] in self.declined
            self.change(subscription, status="past_due" if fails else "active")
        elif status == "trialing" and 2 * DAY < end - _now() <= 3 * DAY:
            self.tell("customer.subscription.trial_will_end", subscription)


def item_of(subscription: Json) -> Json:
    return cast(Json, subscription["items"]["data"][0])


@contextmanager
def opened() -> Iterator[Books]:
    """One at a time, in whichever process. Afterwards, the events that are due go to the app."""
    file = Path(current_app.config["DATA_DIR"], "stripe-stand-in.sqlite3")
    with closing(sqlite3.connect(file, timeout=60)) as store, store:
        store.executescript("PRAGMA synchronous = 0; CREATE TABLE IF NOT EXISTS books (state)")
        store.execute("BEGIN IMMEDIATE")
        (saved,) = store.execute("SELECT max(state) FROM books").fetchone()
        yield (books := Books(**json.loads(saved or "{}")))
        due, times = [], DELIVERIES[books.delivery]
        if times is not None:
            due, books.events = books.events * times, []
        store.execute("DELETE FROM books")
        store.execute("INSERT INTO books VALUES (?)", [json.dumps(vars(books))])
    for event in due:
        deliver(event)


def deliver(event: Json) -> int:
    """As a signed request, straight to the app, which may have no port."""
    import stripe

    body, secret = json.dumps(event), current_app.config["STRIPE_WEBHOOK_SECRET"][0]
    headers = {"Stripe-Signature": stripe.WebhookSignature.generate_signature_header(body, secret)}
    post = current_app.test_client().post
    return Context().run(post, "/billing/webhook", data=body, headers=headers).status_code


def _length(price: Json) -> int:
    return DAYS_IN[price["recurring"]["interval"]] * DAY


def _now() -> int:
    return int(time.time())
