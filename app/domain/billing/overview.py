"""Billing as operators see it: plans that are granted free of charge, and revenue."""

from collections import Counter
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import func, select

from app.domain import platform_log
from app.domain.billing import notices, plans, standing, syncing
from app.domain.errors import Refusal
from app.domain.paging import Page, page_of_columns
from app.domain.text import clean_reason
from app.models import Organization, db, now
from app.models.billing import BillingAccount
from app.tenancy import Actor, across_organizations, organization_in_scope
from app.tenancy.operator_actions import OperatorAction

# Like a flag, a grant turns things on for one organization.
MAY_GRANT = OperatorAction.MANAGE_FLAGS

GRANTED = platform_log.action("plan.granted", "granted {target} {plan} until {until}: {reason}")
WITHDRAWN = platform_log.action("plan.withdrawn", "ended the plan granted to {target}: {reason}")


class Revenue(NamedTuple):
    plan: str
    currency: str
    organizations: int
    monthly: int


def grant(actor: Actor, plan_key: str, until: datetime, reason: str) -> None:
    """For the organization in scope. Granting the free plan ends an earlier grant."""
    actor.require_action(MAY_GRANT)
    reason, plan = clean_reason(reason), standing.named(plan_key)
    if plan is None:
        raise Refusal("Choose one from the list.", "plan")
    is_end = plan is plans.PLANS[0]
    if until <= now() and not is_end:
        raise Refusal("Enter a day that has not passed.", "until")
    with syncing.held_account() as account:
        account.granted_plan, account.granted_until = (None, None) if is_end else (plan.key, until)
        about = {"plan": plan.name, "until": f"{until:%Y-%m-%d}", "reason": reason}
        organization = organization_in_scope()
        action = WITHDRAWN if is_end else GRANTED
        platform_log.record(actor, action, organization, organization.name, **about)
        notices.announce(account)


def accounts(page: int) -> Page[Any]:
    """Each organization with its account, if it has one. Those with a problem come first."""
    query = select(Organization, BillingAccount, func.count().over()).outerjoin(BillingAccount)
    first = BillingAccount.problem.is_(None), BillingAccount.status.is_(None)
    with across_organizations("operators see every organization's plan"):
        return page_of_columns(query.order_by(*first, Organization.created_at.desc()), page)


def revenue() -> list[Revenue]:
    """At list price, of those who are paid up or being retried. A year counts as twelve months."""
    group = BillingAccount.plan, BillingAccount.currency, BillingAccount.interval
    amount = func.coalesce(func.sum(BillingAccount.unit_amount * BillingAccount.quantity), 0)
    query = select(*group, func.count(), amount).group_by(*group)
    with across_organizations("operators see the whole platform's revenue"):
        rows = db.session.execute(
            query.where(BillingAccount.status.in_(["active", "past_due"]))
        ).all()
    counts, yearly = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for key, currency, interval, count, total in rows:
        plan = standing.named(key)
        line = plan.name if plan else "Unknown", str(currency).upper()
        counts[line] += count
        yearly[line] += int(total or 0) * (1 if interval == "year" else 12)
    return [Revenue(*line, counts[line], round(yearly[line] / 12)) for line in sorted(counts)]
