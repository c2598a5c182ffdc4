"""The ways to Stripe's own pages, where every card is entered."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from uuid import uuid4

from flask import current_app

from app.adapters import stripe_api
from app.domain import mail
from app.domain.billing import catalogue, standing, syncing
from app.domain.billing.terms import Interval, Plan
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.domain.organizations import members
from app.domain.rate_limits import Limit
from app.i18n import _
from app.models import db
from app.tenancy import Actor, organization_in_scope

log = logging.getLogger(__name__)

VISITS_BY_ORGANIZATION = Limit("billing-organization", "30 per hour")
SUBSCRIBED = _("There is a subscription already. Change it under Manage billing.")


def checkout_url(actor: Actor, plan_key: str, interval: str) -> str:
    """Only the latest Checkout stays open, so two tabs cannot both be paid."""
    plan, its_interval = offer(plan_key, interval)
    with _visiting(actor):
        price, customer = _price(plan, its_interval), _customer(actor)
        syncing.sync()
        if (account := standing.present().account).status:
            raise Refusal(SUBSCRIBED)
        quantity = members.count() if plan.per_member else 1
        trial_days = 0 if account.has_subscribed else plan.trial_days
        urls = {"success_url": _link("billing.back"), "cancel_url": _link("billing.index")}
        db.session.commit()
        own = stripe_api.start_checkout(customer, price, quantity, trial_days, urls)
        url = stripe_api.close_checkouts(customer, but_newest=True)
        syncing.sync()  # an earlier one may have been paid just before it was closed
        if url is None or standing.present().account.status or organization_in_scope().deleted_at:
            stripe_api.close_checkouts(customer)
            raise Refusal(SUBSCRIBED)
    if url != own:
        raise Refusal(_("A checkout has just been opened in another tab. Use that, or try again."))
    return url


def portal_url(actor: Actor) -> str:
    with _visiting(actor):
        _prepare_demo()
        if (portal := stripe_api.portal()) is None:
            raise stripe_api.Failed("There is no portal configuration. Run: flask billing sync")
        customer = _customer(actor)
        try:
            syncing.sync()
        except stripe_api.Failed:  # which must not keep them from paying or cancelling
            with transaction():
                syncing.queue_sync()
        return stripe_api.open_portal(customer, portal["id"], _link("billing.back"))


def refresh(actor: Actor) -> None:
    """For someone who is back from Stripe, perhaps sooner than its event."""
    with _visiting(actor):
        syncing.sync()


def offer(plan_key: str, interval: str) -> tuple[Plan, Interval]:
    for plan in catalogue.offered():
        for each in plan.prices:
            if (plan.key, each) == (plan_key, interval):
                return plan, each
    raise Refusal(_("That plan is not on offer. Choose one of these."))


@contextmanager
def _visiting(actor: Actor) -> Iterator[None]:
    actor.require("billing:manage")
    VISITS_BY_ORGANIZATION.hit(organization_in_scope().id)
    try:
        yield
    except stripe_api.Failed as error:
        log.error("Stripe could not be used: %s", error)
        raise Refusal(
            _("Our payment service is not available just now. Try again later.")
        ) from None


def _price(plan: Plan, interval: Interval) -> str:
    _prepare_demo()
    if (price := catalogue.price_of(plan, interval)) is None:
        raise stripe_api.Failed(f"It lacks the price of {plan.name}. Run: flask billing sync")
    return price


def _prepare_demo() -> None:
    if current_app.config["BILLING"] == "demo":
        catalogue.publish()


def _customer(actor: Actor) -> str:
    """The key for creating one is stored first, so a second try after a time-out finds the same."""
    known, organization = standing.present(afresh=True).account.customer_id, organization_in_scope()
    if known and _still_exists(known):
        return known
    with syncing.held_account() as account:
        if account.customer_id and account.customer_id != known:  # another tab was quicker
            return account.customer_id
        account.attempt = key = account.attempt or uuid4().hex
    try:
        customer = stripe_api.create_customer(key, str(organization.id))
    except stripe_api.Failed as error:
        if error.status == 500:  # which that key would give again for a day
            with syncing.held_account() as account:
                account.attempt = None
        raise
    stripe_api.name_customer(customer, organization.name, actor.email)
    with syncing.held_account() as account:
        if account.customer_id == known:
            account.customer_id, account.attempt = customer, None
        return str(account.customer_id)


def _still_exists(customer: str) -> bool:
    try:
        return not stripe_api.is_deleted(customer)
    except stripe_api.Missing:
        if standing.present().account.status:  # a wrong key must not cut off someone who pays
            raise
        return False


def _link(endpoint: str) -> str:
    return mail.link(endpoint, organization_slug=organization_in_scope().slug)
