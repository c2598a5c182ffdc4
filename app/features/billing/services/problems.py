"""Finds and reports problems that only whoever runs the service can mend.

A problem is stored on the account and logged. The operator console, if there is one, shows it and
mails it once.
"""

import logging
from collections.abc import Iterator

from blinker import Signal
from sqlalchemy import select

from app.domain import platform_log
from app.domain.text import fit
from app.features.billing import plans
from app.features.billing.adapters.stripe_records import Subscription
from app.features.billing.models import BillingAccount
from app.features.billing.services import notices, standing
from app.features.billing.services.ledger import Ledger, main_item
from app.models import databases, db
from app.tenancy import across_organizations, organization_in_scope

log = logging.getLogger(__name__)

WRONG_ACCOUNT = (
    "Stripe does not know its subscription, so STRIPE_SECRET_KEY is another account's or another "
    "mode's. It keeps its plan meanwhile."
)
REFUSED_KEY = (
    "Stripe refuses STRIPE_SECRET_KEY, or that key lacks a permission: run flask doctor. "
    "It keeps its plan meanwhile."
)
LOST_PLAN = (
    "It pays for a plan that the plans file lacks, and keeps that as it was. "
    "Put the plan back, with is_offered=False if it is no longer sold."
)
# These strike many organizations at once, so only the first is mailed about.
WIDESPREAD = (WRONG_ACCOUNT, REFUSED_KEY, LOST_PLAN)

TROUBLED = platform_log.action(
    "plan.troubled", "found a problem in the billing of {target}: {problem}"
)
problem_found = Signal("The organization, and its `problem`, of which nobody has been told yet.")


def find(ledger: Ledger, account: BillingAccount) -> str | None:
    """Return the gravest problem of the organization in scope, or None."""
    deleted_at = organization_in_scope().deleted_at
    for invoice in ledger.invoices:
        if deleted_at and invoice.paid and invoice.paid_at and invoice.paid_at > deleted_at:
            return f"It has paid the invoice {invoice.id} since it was deleted. Refund that."
    live = len(ledger.live) - len(ledger.replaced)
    if live > 1:
        return f"It has {live} live subscriptions. Cancel and refund all but one, at Stripe."
    if ledger.current is None:
        return None
    found = [
        *_problems_of_plan(ledger.current, account),
        *_problems_of_collection(ledger, ledger.current),
    ]
    return found[0] if found else None


def report(account: BillingAccount, problem: str | None) -> None:
    """Store a problem, and announce it if it is new. None says that all is well again.

    Call it with the account locked.
    """
    problem = problem and fit(problem, 300)
    if problem and problem != account.problem:
        organization = organization_in_scope()
        log.error("The billing of %s needs a look. %s", organization.slug, problem)
        platform_log.record(
            notices.STRIPE, TROUBLED, organization, organization.name, problem=problem
        )
        if not _is_known_already(problem):
            problem_found.send(organization, problem=problem)
    account.problem = problem


def _problems_of_plan(subscription: Subscription, account: BillingAccount) -> Iterator[str]:
    products = [plan.product for plan in plans.PLANS]
    product = main_item(subscription, account.plan).product
    if account.plan and not standing.find_plan(account.plan):
        yield LOST_PLAN
    if product not in products:
        yield f"It subscribes to {product}, which is no plan's product."
    if sum(item.product in products for item in subscription.items) > 1:
        yield "Its subscription has more than one plan. It gets the best, and pays for each."
    if subscription.status not in standing.STATES:
        yield f"Its subscription has the unknown status {subscription.status}."


def _problems_of_collection(ledger: Ledger, subscription: Subscription) -> Iterator[str]:
    for invoice in ledger.invoices_of(subscription):
        if invoice.finalization_error:
            yield f"The invoice {invoice.id} cannot be finalized: {invoice.finalization_error}"
    if ledger.was_never_paid(subscription):
        yield "Its first payment has failed, and Stripe has voided the invoice. It has been told."
    if subscription.is_collection_paused and not subscription.is_paused_by_us:
        yield "Collection is paused at Stripe, so it has its plan and pays nothing."
    if subscription.status == "paused" and not subscription.has_stopped_for_debt:
        yield "Its subscription is paused at Stripe, so it is on the free plan."
    latest = ledger.period_invoice(subscription)
    if latest and (latest.status == "void" or latest.is_forgiven):
        yield f"The invoice {latest.id}, for its present period, is {latest.status}."
    if subscription.is_tax_disabled:
        yield "Stripe has turned its tax off, since it cannot place the customer's address."


def _is_known_already(problem: str) -> bool:
    """Return whether this is a widespread problem that another organization has already."""
    if problem not in WIDESPREAD:
        return False
    same = select(BillingAccount.id).filter_by(problem=problem).limit(1)
    with across_organizations("a problem that many organizations have is reported once"):
        return db.session.scalar(same, bind_arguments=databases.in_main()) is not None
