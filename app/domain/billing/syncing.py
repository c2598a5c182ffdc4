"""Keeps our copy in step with Stripe. An event, the return page and the daily job all come here.

Nothing is taken from an event but whose it is. The subscriptions are fetched again, so events may
come in any order, twice, or never.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from hashlib import sha256

from sqlalchemy import case, literal, select, update
from werkzeug.exceptions import NotFound

from app.adapters import stripe_api
from app.adapters.stripe_api import Subscription
from app.domain import outbox, platform_log, signals
from app.domain.billing import notices, plans, standing
from app.domain.billing.settings import is_on
from app.domain.operations import lock, transaction
from app.domain.organizations import members
from app.domain.text import fit
from app.domain.upkeep import jobs
from app.models import Organization, OutboxTask, db, now
from app.models.billing import BillingAccount
from app.tenancy import (
    across_organizations,
    current_organization_id,
    organization_in_scope,
    organization_scope,
)

log = logging.getLogger(__name__)

# Many joining at once are one change, of the 200 an hour that Stripe takes.
SEATS_AFTER = timedelta(seconds=20)
MAX_ROUNDS = 3  # of fetching, and correcting the quantity, in one sync
COPIED = ("status", "interval", "currency", "unit_amount", "quantity", "renews_at", "ends_at")

TROUBLED = platform_log.action(
    "plan.troubled", "found a problem in the billing of {target}: {problem}"
)


@contextmanager
def held_account() -> Iterator[BillingAccount]:
    """A transaction with the organization locked. Never call Stripe inside it."""
    with transaction():
        if lock(Organization, current_organization_id()) is None:
            raise NotFound
        db.session.add(account := standing.present(afresh=True).account)
        db.session.flush()
        yield account


def sync() -> None:
    """For the organization in scope. Raises `stripe_api.Failed`."""
    for _ in range(MAX_ROUNDS):
        if not standing.present(afresh=True).account.customer_id:
            return
        with held_account() as account:
            account.syncs_begun += 1
            number, customer = account.syncs_begun, str(account.customer_id)
        every = _fetch(customer)
        with held_account() as account:
            if number < account.sync_written or customer != account.customer_id:
                return
            account.sync_written = number
            current, seats = _write(account, every), _seats(account)
            if account.status and organization_in_scope().deleted_at:  # paid as it was deleted
                _cancel.enqueue(customer, now().isoformat())
                return
        if current is None or seats in (None, current.quantity):
            return
        stripe_api.set_quantity(current.item, seats or 1)
    with transaction():  # it is still changing
        queue_sync(SEATS_AFTER)


def queue_sync(delay: timedelta = timedelta()) -> None:
    topic = f"billing:{current_organization_id()}"
    waiting = update(OutboxTask).filter_by(topic=topic, leased_until=None, failed_at=None)
    due = now() + delay
    run_at = OutboxTask.run_at
    sooner = waiting.values(run_at=case((run_at < due, run_at), else_=literal(due, run_at.type)))
    if not db.session.scalars(sooner.returning(OutboxTask.id)).all():
        _sync.enqueue_in(delay).topic = topic


def heard_of(customer: str) -> None:
    """One that is not ours may be another product's, in the same Stripe account."""
    holder = select(BillingAccount.organization_id).filter_by(customer_id=fit(customer, 255))
    with across_organizations("the customer's id says which organization an event is about"):
        organization_id = db.session.scalar(holder)
    if organization_id:
        with organization_scope(organization_id), transaction():
            queue_sync()


@jobs.recurring("billing", "23 4 * * *", when=is_on)
def reconcile() -> None:
    """Stripe rations reads, so it pages one list, and syncs just those that differ."""
    with across_organizations("the daily job visits every organization that has paid"):
        ids = db.session.scalars(select(BillingAccount.organization_id)).all()
    for organization_id in ids:  # first, since this much needs no answer from Stripe
        with organization_scope(organization_id), suppress(NotFound), held_account() as account:
            notices.announce(account)
    db.session.commit()
    theirs = defaultdict(list)
    for subscription in stripe_api.subscriptions() if ids else ():
        theirs[subscription.customer].append(subscription)
    for organization_id in ids:
        with organization_scope(organization_id), transaction():
            account = standing.present(afresh=True).account
            is_same = account.fingerprint == _fingerprint(theirs[account.customer_id or ""])
            is_same &= _seats(account) in (None, account.quantity)
            has_lost_plan = account.plan and not standing.named(account.plan)
            if account.customer_id and (not is_same or (has_lost_plan and not account.problem)):
                queue_sync()


@outbox.task("billing.sync", atomic=False)
def _sync() -> None:
    sync()


@signals.member_joined.connect
@signals.member_leaving.connect
def _count_seats(*_: object) -> None:
    plan = standing.present(afresh=True).subscribed
    if plan and plan.per_member:
        queue_sync(SEATS_AFTER)


@signals.organization_closed.connect
@signals.organization_purging.connect
def _stop_charging(organization: Organization) -> None:
    """Even while billing is off, since a subscription from before then goes on."""
    if organization.deleted_at:
        account = db.session.scalar(select(BillingAccount))
        if account and account.customer_id and (is_on() or account.status):
            _cancel.enqueue(account.customer_id, organization.deleted_at.isoformat())


@outbox.task("billing.cancel", atomic=False)
def _cancel(customer: str, deleted_at: str) -> None:
    """It is tried until it succeeds, and needs no row, so it outlasts the purge."""
    if not is_on():
        raise RuntimeError("Billing is off, so a deleted organization is still being charged.")
    organization = db.session.get(Organization, current_organization_id(), populate_existing=True)
    is_back = organization is not None and not organization.deleted_at
    db.session.commit()
    if not is_back:
        with suppress(stripe_api.Missing):
            stripe_api.close_checkouts(customer)
    for each in _fetch(customer):
        is_newer = each.created_at and each.created_at > datetime.fromisoformat(deleted_at)
        if each.is_live and not (is_back and is_newer):  # one bought since a restore stays
            stripe_api.cancel(each.id)
    with transaction():
        queue_sync()


def _fetch(customer: str) -> list[Subscription]:
    try:
        return list(stripe_api.subscriptions(customer))
    except stripe_api.Missing:
        if stripe_api.is_deleted(customer):
            return []
        raise


def _write(account: BillingAccount, every: Sequence[Subscription]) -> Subscription | None:
    live = [each for each in every if each.is_live]
    # Of several, the oldest that is paid up.
    current = min(
        reversed(live), key=lambda s: s.status not in ("active", "trialing"), default=None
    )
    plan = current and next((p for p in plans.PLANS if p.product == current.product), None)
    for name in COPIED:
        setattr(account, name, current and getattr(current, name))
    account.status = account.status and account.status[:40]
    account.plan = plan.key if plan else current and account.plan  # an unknown price takes nothing
    account.has_subscribed |= any(not each.status.startswith("incomplete") for each in every)
    is_failing = account.status in standing.FAILING
    account.failing_since = (account.failing_since or now()) if is_failing else None
    account.fingerprint = _fingerprint(live)
    _report(account, _problem(current, len(live), is_known=plan is not None))
    notices.announce(account)
    return current if plan else None


def _problem(current: Subscription | None, live: int, is_known: bool) -> str | None:
    if live > 1:
        return f"It has {live} live subscriptions. Cancel and refund all but one, at Stripe."
    if current and not is_known:
        return f"It subscribes to {current.product[:100]}, which is no plan's product."
    if current and current.status not in standing.STATES:
        return f"Its subscription has the unknown status {current.status[:100]}."
    return None


def _report(account: BillingAccount, problem: str | None) -> None:
    if problem and problem != account.problem:
        organization = organization_in_scope()
        log.error("The billing of %s needs a look. %s", organization.slug, problem)
        platform_log.record(
            notices.STRIPE, TROUBLED, organization, organization.name, problem=problem
        )
    account.problem = problem


def _seats(account: BillingAccount) -> int | None:
    """The quantity that it should have. None if that cannot be changed just now."""
    plan = standing.named(account.plan)
    if plan is None or account.status not in ("trialing", "active", "past_due"):
        return None
    return max(1, members.count()) if plan.per_member else 1


def _fingerprint(subscriptions: Sequence[Subscription]) -> str:
    return sha256(repr([each for each in subscriptions if each.is_live]).encode()).hexdigest()
