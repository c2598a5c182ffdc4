"""Audits each change to a plan once, and mails those who can act when they have to."""

from typing import Any

from sqlalchemy import select

from app.domain import audit, mail
from app.domain.billing.standing import Standing
from app.domain.billing.terms import money
from app.domain.organizations import roles
from app.domain.text import plural
from app.models import Membership, db
from app.models.billing import BillingAccount
from app.tenancy import Actor, organization_in_scope

STRIPE = Actor.system("billing")

CHANGED = audit.action("plan.changed", "noted that the plan is now {summary}")


def announce(account: BillingAccount) -> None:
    """With the account held."""
    standing, organization = Standing(account), organization_in_scope()
    summary = _summary(standing)
    if summary != (account.audited or _summary(Standing(BillingAccount()))):
        audit.record(STRIPE, CHANGED, organization, organization.name, summary=summary)
        account.audited = summary
    if standing.notice and standing.notice != account.mailed and not organization.deleted_at:
        amount = money(standing.next_amount, account.currency or "")
        for member in db.session.scalars(select(Membership)).all():
            if "billing:manage" in roles.held_as(member.role).permissions:
                about: dict[str, Any] = {
                    "organization": organization,
                    "standing": standing,
                    "amount": amount,
                }
                mail.send("billing_notice", member.user.email, **about)
    account.mailed = standing.notice


def _summary(standing: Standing) -> str:
    account, plan = standing.account, standing.subscribed
    parts = [standing.state.lower()] if standing.state != "Free" else []
    if plan and plan is standing.plan:
        parts.append(f"{account.interval}ly")
        parts += [plural(account.quantity or 1, "member")] * plan.per_member
    return f"{standing.plan.name} ({', '.join(parts)})"[:200].removesuffix(" ()")
