"""Holds billing's two jobs: one for deadlines, and one that makes up for lost events."""

from collections import defaultdict
from contextlib import suppress
from uuid import UUID

from sqlalchemy import select
from werkzeug.exceptions import NotFound

from app.domain.operations import transaction
from app.domain.upkeep import jobs
from app.features.billing.adapters import (
    stripe_invoices,
    stripe_subscriptions,
)
from app.features.billing.models import BillingAccount
from app.features.billing.services import contacts, notices, standing, syncing
from app.features.billing.services.ledger import Ledger
from app.features.billing.settings import is_on, key_digest
from app.models import Organization, db
from app.models.databases import Closed
from app.tenancy import across_organizations, organization_scope


@jobs.recurring("billing_deadlines", "*/2 * * * *", at_first=True, when=is_on, each_database=False)
def meet_deadlines() -> None:
    """Announce what time or a deployment has changed, such as the end of a grace period.

    This never waits for Stripe.
    """
    has_had_plan = BillingAccount.audited.is_not(None) | BillingAccount.status.is_not(None)
    query = select(BillingAccount, Organization).join(Organization).where(has_had_plan)
    due = []
    doubtful = []
    with across_organizations("a grace period can end in any organization"):
        rows = db.session.execute(query.execution_options(populate_existing=True)).all()
        for account, organization in rows:
            if organization.is_open and notices.is_due(account):
                due.append(organization.id)
            if _is_in_doubt(account):
                doubtful.append(organization.id)
    for organization_id in due:
        _announce(organization_id)
    for organization_id in doubtful:
        with suppress(Closed), organization_scope(organization_id), transaction():
            syncing.queue_sync()


@jobs.recurring("billing", "23 4 * * *", when=is_on, service="stripe", each_database=False)
def reconcile() -> None:
    """Queue a sync for each organization whose copy differs from what Stripe has.

    Stripe rations reads, so this pages through a few lists, and does not ask about each customer.
    """
    with across_organizations("the daily job visits every organization that has paid"):
        query = select(BillingAccount.organization_id, BillingAccount.customer_id)
        customers = dict(db.session.execute(query).all())
    for organization_id in customers:  # first, since this much needs no answer from Stripe
        _announce(organization_id)
    db.session.commit()
    if not any(customers.values()):
        return
    ledgers: dict[str, Ledger] = defaultdict(lambda: Ledger([], []))
    for subscription in stripe_subscriptions.not_canceled():
        ledgers[subscription.customer].subscriptions.append(subscription)
    for invoice in stripe_invoices.unsettled():
        ledgers[invoice.customer].invoices.append(invoice)
    for organization_id in customers:
        with suppress(Closed), organization_scope(organization_id), transaction():
            account = standing.current(reload=True).account
            if account.customer_id and _differs(account, ledgers[account.customer_id]):
                syncing.queue_sync()


def _announce(organization_id: UUID) -> None:
    with (
        suppress(Closed),  # its own database is, and the next run comes to it again
        organization_scope(organization_id),
        suppress(NotFound),  # it has been erased meanwhile
        standing.locked_account() as account,
    ):
        notices.announce(account)


def _is_in_doubt(account: BillingAccount) -> bool:
    """Return whether the key has changed since a payer's last sync, or their plan has gone."""
    if not (account.customer_id and account.status):
        return False
    is_live = account.status != "canceled"
    has_lost_plan = is_live and account.plan is not None and not standing.find_plan(account.plan)
    return account.key_digest != key_digest() or (has_lost_plan and not account.problem)


def _differs(account: BillingAccount, ledger: Ledger) -> bool:
    """Return whether our copy, the number of seats or the contact is out of step with Stripe."""
    return (
        account.fingerprint != ledger.fingerprint
        or _is_in_doubt(account)
        or bool(account.processing)  # the lists do not show that a debit has failed
        or syncing.seats(account) not in (None, account.quantity)
        or contacts.wanted(account) != contacts.last_sent(account)
    )
