"""The part of Stripe's API that app/adapters/stripe_api.py uses, on a loopback port."""

import re
import threading
from operator import attrgetter
from typing import Any

import stripe
from flask import Flask, current_app
from werkzeug import Request, Response
from werkzeug.serving import WSGIRequestHandler, make_server

from app.adapters.stripe_stand_in import books as the_books
from app.adapters.stripe_stand_in.books import Books, Json, Unknown, item_of
from app.adapters.stripe_stand_in.shapes import Misfit, conform

# By path: the kind of object, its class in the SDK, and the start of its ids.
KINDS = {
    "customers": ("customer", "Customer", "cus"),
    "products": ("product", "Product", "prod"),
    "prices": ("price", "Price", "price"),
    "subscriptions": ("subscription", "Subscription", "sub"),
    "subscription_items": ("subscription_item", "SubscriptionItem", "si"),
    "checkout/sessions": ("checkout.session", "checkout.Session", "cs"),
    "billing_portal/sessions": ("billing_portal.session", "billing_portal.Session", "bps"),
    "billing_portal/configurations": (
        "billing_portal.configuration",
        "billing_portal.Configuration",
        "bpc",
    ),
}
PATH = re.compile(rf"/v1/({'|'.join(KINDS)})(?:/([^/]+))?(/expire)?")
VERBS = {"GET": ("List", "Retrieve"), "POST": ("Create", "Update"), "DELETE": ("", "Cancel")}

_starting = threading.Lock()


def url() -> str:
    """Each process starts its own, on first use. They share the books."""
    app: Flask = current_app._get_current_object()  # type: ignore[attr-defined]

    @Request.application
    def serve(request: Request) -> Response:
        with app.app_context(), the_books.opened() as books:
            status, reply = _answer(books, request)
        return Response(app.json.dumps(reply) if status else "", status or 200)

    with _starting:
        if "stripe_stand_in" not in app.extensions:
            server = make_server("127.0.0.1", 0, serve, threaded=True, request_handler=_Quiet)
            threading.Thread(target=server.serve_forever, daemon=True).start()
            app.extensions["stripe_stand_in"] = f"http://127.0.0.1:{server.port}"
    return str(app.extensions["stripe_stand_in"])


class _Quiet(WSGIRequestHandler):
    def log_request(self, *_: Any) -> None:
        pass


def _answer(books: Books, request: Request) -> list[Any]:
    line, key = f"{request.method} {request.path}", request.headers.get("Idempotency-Key")
    fault = next((fault for start, fault in books.faults.items() if line.startswith(start)), None)
    if key in books.replies:
        answer = books.replies[key]
    elif isinstance(fault, int):
        answer = [fault, {"error": {"type": "api_error", "message": "The stand-in is failing."}}]
    else:
        try:
            answer = [200, _act(books, request)]
        except (Misfit, Unknown) as error:
            code = "resource_missing" if isinstance(error, Unknown) else None
            about = {"type": "invalid_request_error", "message": str(error), "code": code}
            return [400, {"error": about}]
    if key and answer[0] in (200, 500):
        books.replies[key] = answer
    return [None, None] if fault == "no answer" else answer


def _act(books: Books, request: Request) -> Json:
    if not (found := PATH.fullmatch(request.path)):
        raise Misfit(f"The stand-in does not have {request.path}.")
    (kind, name, prefix), object_id = KINDS[found[1]], found[2]
    verb = "Expire" if found[3] else VERBS[request.method][bool(object_id)]
    asked = conform(
        _nested(request), attrgetter(f"params.{name}{verb}Params")(stripe), is_form=True
    )
    reply_class = attrgetter(name)(stripe)
    if verb == "List":
        return dict(conform(_list(books, kind, asked), stripe.ListObject[reply_class]))
    reply = (
        _change(books, kind, verb, object_id, asked)
        if object_id
        else _create(books, kind, prefix, asked)
    )
    return dict(conform(reply, reply_class))


def _list(books: Books, kind: str, asked: Json) -> Json:
    most, after = asked.pop("limit", 10), asked.pop("starting_after", None)
    if keys := asked.pop("lookup_keys", None):
        (asked["lookup_key"],) = keys
    is_all = kind != "subscription" or asked.pop("status", None) == "all"
    found = books.every(kind, **asked) if is_all else books.live(**asked)
    found = found[[each["id"] for each in found].index(after) + 1 :] if after else found
    path = next(path for path in KINDS if KINDS[path][0] == kind)
    return {
        "object": "list",
        "url": f"/v1/{path}",
        "data": found[:most],
        "has_more": len(found) > most,
    }


def _create(books: Books, kind: str, prefix: str, asked: Json) -> Json:
    if kind.endswith(".session"):
        customer = books.get(asked["customer"], "customer")["id"]
        made = books.add(kind, prefix, customer=customer)
        page = "checkout" if kind == "checkout.session" else "portal"
        made["url"] = f"{current_app.config['BASE_URL']}/dev/stripe/{page}/{made['id']}"
        made |= {"status": "open"} if page == "checkout" else {}
        books.notes[made["id"]] = asked
        return made
    if asked.get("id") in books.objects:
        raise Misfit("It exists already.")
    if asked.pop("transfer_lookup_key", False):
        for earlier in books.every("price", lookup_key=asked["lookup_key"]):
            earlier["lookup_key"] = None
    features = asked.pop("features", None)
    made = books.add(kind, prefix, **asked, **{} if kind == "customer" else {"active": True})
    books.notes[made["id"]] = features
    return made


def _change(books: Books, kind: str, verb: str, object_id: str, asked: Json) -> Json:
    if kind == "subscription_item":
        for subscription in (each for each in books.live() if item_of(each)["id"] == object_id):
            books.change(subscription, quantity=asked["quantity"])
            return item_of(subscription)
    if verb == "Retrieve" and object_id in books.objects:
        return books.objects[object_id]
    found = books.get(object_id, kind)
    if verb == "Cancel":
        books.change(found, status="canceled")
    elif verb == "Expire":
        if found["status"] != "open":
            raise Misfit("Only an open session can be expired.")
        found["status"] = "expired"
    else:
        books.notes[object_id] = asked.pop("features", None)
        found |= asked
    return found


def _nested(request: Request) -> Json:
    """From a[b][0]=c. A list is a dict here, with its numbers as keys."""
    tree: Json = {}
    for key, value in request.values.items():
        *branches, leaf = re.findall(r"[^\[\]]+", key)
        place = tree
        for branch in branches:
            place = place.setdefault(branch, {})
        place[leaf] = value
    return tree
