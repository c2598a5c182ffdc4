"""Keeps our copy in step with Stripe, and Stripe in step with the organization.

An event, the return page and the jobs all lead here. An event tells us only which customer to look
at, and then everything is fetched again. So events may come in any order, twice, or never.

An organization is "closed" here while it should not be charged: it is deleted, or it is suspended
and the operator has not chosen to go on charging. Collection is then paused, since it may come
back. A deleted organization is purged after its grace period, and only then is its subscription
cancelled.
"""

from collections.abc import Collection
from contextlib import suppress
from datetime import timedelta

from sqlalchemy import case, delete, literal, select, update

from app.domain import outbox, signals
from app.domain.operations import transaction
from app.domain.organizations import members
from app.domain.text import fit
from app.features.billing.adapters import (
    stripe_client,
    stripe_customers,
    stripe_subscriptions,
)
from app.features.billing.models import BillingAccount
from app.features.billing.services import collecting, contacts, copying, notices, problems, standing
from app.features.billing.services import ledger as ledgers
from app.features.billing.services.ledger import Ledger, WrongAccount, main_item
from app.features.billing.services.standing import Standing, locked_account
from app.features.billing.settings import is_on, key_digest
from app.models import Organization, OutboxTask, db, now
from app.tenancy import across_organizations, current_organization_id, organization_scope

# A change of seats waits this long, so that many who join at once make one change. Stripe takes
# only 200 changes to a subscription in an hour.
SYNC_DELAY = timedelta(seconds=20)
# When we look again after sending someone to Stripe, in case its event is lost.
FOLLOW_UP_MINUTES = (2, 6, 15, 60)
MAX_ROUNDS = 4  # of fetching and correcting, in one sync
KEEP_CHARGING = "keep_charging"  # an operator's option for a suspension


def sync() -> None:
    """Update our copy for the organization in scope, and correct at Stripe what no longer fits.

    It raises `stripe_client.Failed`.
    """
    for _ in range(MAX_ROUNDS):
        ledger = refresh()
        if ledger is None or not _correct(ledger):
            return
    with transaction():  # it is still changing
        queue_sync(SYNC_DELAY)


def refresh() -> Ledger | None:
    """Update our copy, change nothing at Stripe, and return what Stripe has said.

    It returns None if the organization has no customer there.
    """
    if not standing.current(reload=True).account.customer_id:
        return None
    # Two syncs may overlap. Each takes a number, so that the older cannot overwrite the newer.
    with locked_account() as account:
        account.syncs_begun += 1
        number = account.syncs_begun
        customer = str(account.customer_id)
    ledger = _fetch(customer, has_subscription=bool(account.status))
    with locked_account() as account:
        if number > account.sync_written and customer == account.customer_id:
            account.sync_written = number
            account.key_digest = key_digest()
            copying.copy(ledger, account)
            problems.report(account, problems.find(ledger, account))
            notices.announce(account)
    return ledger


def queue_sync(delay: timedelta = timedelta()) -> None:
    """Queue a sync of the organization in scope. If one is waiting, it runs at the earlier time."""
    topic = f"billing:{current_organization_id()}"
    waiting = update(OutboxTask).filter_by(topic=topic, leased_until=None, failed_at=None)
    run_at = OutboxTask.run_at
    due = literal(now() + delay, run_at.type)
    earlier_time = case((run_at < due, run_at), else_=due)
    moved = db.session.scalars(waiting.values(run_at=earlier_time).returning(OutboxTask.id)).all()
    if not moved:
        task = _sync.enqueue_in(delay)
        task.topic = topic


def follow_up() -> None:
    """Queue a few later syncs for someone who is leaving for Stripe, and may not come back."""
    topic = f"billing-visit:{current_organization_id()}"
    with transaction():
        db.session.execute(delete(OutboxTask).filter_by(topic=topic, leased_until=None))
        for minutes in FOLLOW_UP_MINUTES:
            task = _sync.enqueue_in(timedelta(minutes=minutes))
            task.topic = topic


def queue_sync_for_customer(customer: str) -> None:
    """Queue a sync of this customer's organization.

    A customer that we do not know is ignored. It may be another product's, in the same Stripe
    account.
    """
    query = select(BillingAccount.organization_id).filter_by(customer_id=fit(customer, 255))
    with across_organizations("the customer's id says which organization an event is about"):
        organization_id = db.session.scalar(query)
    if organization_id:
        with organization_scope(organization_id), transaction():
            queue_sync()


def seats(account: BillingAccount) -> int | None:
    """Return the quantity that the subscription should have, or None if it cannot change now."""
    plan = Standing(account).subscribed
    if plan is None or account.status not in ("trialing", "active", "past_due"):
        return None
    return max(1, members.count()) if plan.per_member else 1


@outbox.task(
    "billing.sync", atomic=False, service="stripe", sees_everything="it counts the members"
)
def _sync() -> None:
    """Sync the organization in scope.

    While billing is off, it fails for a closed organization, so that it is tried again later.
    """
    if not is_on():
        account = db.session.scalar(select(BillingAccount))
        if account and account.status and standing.is_closed(account):
            raise RuntimeError("Billing is off, so a closed organization is still being charged.")
        return
    with suppress(WrongAccount):  # the operator has been told, and a new key starts another sync
        sync()
        contacts.update.function()  # that task's work, done here and now


@outbox.task("billing.cancel", atomic=False, service="stripe")
def _cancel(customer: str, deleted_at: str, has_subscription: bool = True) -> None:
    """Cancel the subscriptions of an organization that is being purged.

    It is tried until it succeeds, and needs none of the organization's rows. `deleted_at` is
    not read. It stays because it is among the stored arguments of queued tasks.
    """
    if not is_on():
        raise RuntimeError("Billing is off, so a deleted organization is still being charged.")
    organization = db.session.get(Organization, current_organization_id(), populate_existing=True)
    if organization and not (organization.purge_at and organization.purge_at <= now()):
        with transaction():  # the organization can still be restored, so only pause collection
            queue_sync()
        return
    db.session.commit()  # no transaction stays open while we wait for Stripe
    with suppress(stripe_client.Missing):
        stripe_customers.close_checkouts(customer)
    for subscription in ledgers.fetch(customer, has_subscription=has_subscription).live:
        stripe_subscriptions.cancel(subscription.id)


@signals.member_joined.connect
@signals.member_leaving.connect
@signals.member_recounted.connect
def _count_seats(*_: object) -> None:
    plan = standing.current(reload=True).subscribed
    if plan and plan.per_member:
        queue_sync(SYNC_DELAY)


@signals.organization_suspending.connect
def _note_operators_choice(organization: Organization, options: Collection[str]) -> None:
    if account := _account_at_stripe():
        account.is_charged_while_suspended = KEEP_CHARGING in options


@signals.organization_closed.connect
@signals.organization_restored.connect
def _pause_or_resume(organization: Organization) -> None:
    if _account_at_stripe():
        queue_sync()


@signals.organization_purging.connect
def _cancel_for_good(organization: Organization) -> None:
    if account := _account_at_stripe():
        deleted_at = str(organization.deleted_at)
        _cancel.enqueue(str(account.customer_id), deleted_at, bool(account.status))


def _account_at_stripe() -> BillingAccount | None:
    """Return the organization's account if it has a customer at Stripe.

    While billing is off, an account with a subscription still counts, since Stripe goes on charging
    it.
    """
    account = db.session.scalar(select(BillingAccount))
    return account if account and account.customer_id and (is_on() or account.status) else None


def _fetch(customer: str, has_subscription: bool) -> Ledger:
    """Fetch the ledger. If the key is wrong, report that, leave our copy as it is, and raise."""
    try:
        return ledgers.fetch(customer, has_subscription=has_subscription)
    except stripe_client.Failed as error:
        is_wrong = isinstance(error, WrongAccount)
        if has_subscription and (is_wrong or error.status in (401, 403)):
            with locked_account() as account:
                account.key_digest = key_digest()
                # This is a hash of the last ledger. Without it, the nightly job syncs again.
                account.fingerprint = None
                problem = problems.WRONG_ACCOUNT if is_wrong else problems.REFUSED_KEY
                problems.report(account, problem)
        raise


def _correct(ledger: Ledger) -> bool:
    """Change at Stripe what no longer fits the organization. Return whether there was anything."""
    with locked_account() as account:
        is_closed = standing.is_closed(account)
        quantity = seats(account)
    if is_closed:
        with suppress(stripe_client.Missing):
            stripe_customers.close_checkouts(str(account.customer_id))
        return collecting.pause(ledger)
    if ledger.replaced:  # subscriptions that were never paid for, and now have a newer one
        stripe_subscriptions.cancel(ledger.replaced[0].id)
        return True
    return collecting.resume(ledger) or _correct_current(ledger, account.plan, quantity)


def _correct_current(ledger: Ledger, plan_key: str | None, quantity: int | None) -> bool:
    """Resume the subscription if its debt is paid, or else correct its seats.

    Return whether anything has been changed.
    """
    subscription = ledger.current
    if subscription is None:
        return False
    item = main_item(subscription, plan_key)
    if subscription.has_stopped_for_debt and ledger.is_paid_up(subscription):
        # Stripe resumes it by itself only if its dashboard is set to.
        is_in_period = item.renews_at is not None and item.renews_at > now()
        stripe_subscriptions.resume(subscription.id, keeping_period=is_in_period)
        return True
    if quantity is None or item.product != f"plan_{plan_key}":
        return False
    needs_monthly_prorations = item.interval == "year" and not subscription.invoices_prorations
    if needs_monthly_prorations:
        stripe_subscriptions.invoice_prorations_monthly(subscription.id)
    if quantity != item.quantity:
        stripe_subscriptions.set_quantity(item.id, quantity)
    return needs_monthly_prorations or quantity != item.quantity
