"""The stand-in's Checkout and portal, and a page to move its clock. For BILLING=demo alone."""

from flask import Blueprint, abort, flash, redirect, render_template, request
from flask.typing import ResponseReturnValue

from app.adapters.stripe_stand_in import books as the_books
from app.adapters.stripe_stand_in.books import DELIVERIES, Books, Json, item_of
from app.tenancy import public
from app.web.forms import done

bp = Blueprint("stripe_stand_in", __name__, url_prefix="/dev/stripe")

MAX_DAYS = 400


@bp.route("", methods=["GET", "POST"])
@public
def index() -> ResponseReturnValue:
    with the_books.opened() as books:
        if request.method != "POST":
            return render_template(
                "billing/stand_in/index.html", books=books, deliveries=DELIVERIES
            )
        if (delivery := request.form.get("delivery")) in DELIVERIES:
            books.delivery = str(delivery)
        books.pass_days(min(request.form.get("days", 0, int), MAX_DAYS))
    return done("Done.")


@bp.route("/checkout/<session_id>", methods=["GET", "POST"])
@public
def checkout(session_id: str) -> ResponseReturnValue:
    with the_books.opened() as books:
        session, asked = _session(books, session_id, "checkout.session")
        if request.method == "POST" and session["status"] == "open":
            books.pay(session)
            return redirect(asked["success_url"])
        return render_template(
            "billing/stand_in/checkout.html", books=books, visit=session, asked=asked
        )


@bp.route("/portal/<session_id>", methods=["GET", "POST"])
@public
def portal(session_id: str) -> ResponseReturnValue:
    with the_books.opened() as books:
        session, asked = _session(books, session_id, "billing_portal.session")
        offered = books.notes[asked["configuration"]]["subscription_update"].get("products", [])
        prices = {each: books.objects[each] for product in offered for each in product["prices"]}
        subscription = next(iter(books.live(customer=session["customer"])), None)
        if request.method != "POST":
            about = {"asked": asked, "subscription": subscription, "prices": prices}
            return render_template("billing/stand_in/portal.html", books=books, **about)
        wish = request.args.get("do", "")
        if wish in ("mend", "break"):
            books.set_card(session["customer"], works=wish == "mend")
        elif subscription and wish in prices:
            books.change(subscription, price=prices[wish])
        elif subscription and wish in ("cancel", "resume"):
            end = item_of(subscription)["current_period_end"]
            books.change(subscription, cancel_at=end if wish == "cancel" else None)
    flash("Done.", "success")
    return redirect(request.path)


def _session(books: Books, session_id: str, kind: str) -> tuple[Json, Json]:
    try:
        return books.get(session_id, kind), books.notes[session_id]
    except the_books.Unknown:
        abort(404)
