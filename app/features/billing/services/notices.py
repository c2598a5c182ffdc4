"""Audits each change to a plan once, and mails those who manage billing when they have to act."""

from typing import Any

from sqlalchemy import select

from app.domain import audit, mail
from app.domain.organizations import roles
from app.features.billing.models import BillingAccount
from app.features.billing.services import limits, money, summaries
from app.features.billing.services.limit_words import describe_excess, format_in_utc
from app.features.billing.services.standing import (
    Standing,
    is_closed,
)
from app.i18n import _
from app.models import Membership, User, db, now
from app.tenancy import Actor, organization_in_scope
from app.tenancy.permissions import OWNER

STRIPE = Actor.system(_("billing"))
CHANGED = audit.action(
    "plan.changed", _("noted that the plan is now {summary}"), words=summaries.translated
)


def announce(account: BillingAccount) -> None:
    """Audit and mail whatever has changed since the last time. Call it with the account locked."""
    standing = Standing(account)
    organization = organization_in_scope()
    account.plan_terms = standing.terms_to_keep
    if _needs_audit(standing):
        account.audited = summaries.summarize(standing)
        audit.record(STRIPE, CHANGED, organization, organization.name, summary=account.audited)
    if is_closed(account):  # the rest can wait until it is restored
        return
    _note_excess(standing)
    mailed = (account.mailed or "").split("+")
    notices = _notices(standing)
    news = [notice for notice in notices if notice not in mailed]
    if news:
        _mail(standing, news[0])
    account.mailed = "+".join(notices) or None


def is_due(account: BillingAccount) -> bool:
    """Return whether time or a new plans file has given `announce` something to do."""
    standing = Standing(account)
    return (
        _needs_audit(standing)
        or "+".join(_notices(standing)) != (account.mailed or "")
        or standing.terms_to_keep != account.plan_terms
    )


def managers() -> list[User]:
    """Return those who manage the organization's billing, the longest-standing owner first."""
    held = db.session.scalars(select(Membership.role).distinct()).all()
    able = [role for role in held if "billing:manage" in roles.held_as(role).permissions]
    query = select(Membership).where(Membership.role.in_(able))
    owners_first = query.order_by(Membership.role != OWNER, Membership.created_at)
    return [membership.user for membership in db.session.scalars(owners_first)]


def _needs_audit(standing: Standing) -> bool:
    audited = standing.account.audited or summaries.summarize(Standing(BillingAccount()))
    return summaries.summarize(standing) != audited


def _notices(standing: Standing) -> list[str]:
    return [notice for notice in (standing.notice, standing.limit_notice) if notice]


def _note_excess(standing: Standing) -> None:
    """Start or end the grace period for being over a limit.

    An organization that has never had another plan grew before billing was on. It gets no deadline,
    and only stops adding.
    """
    account = standing.account
    if not (account.audited and limits.exceeded(standing.plan)):
        account.over_since = None
    elif account.over_since is None:
        has_had_grace = standing.notice == "lapsed" and account.mailed in ("failed", "stopped")
        account.over_since = account.failing_since if has_had_grace else now()


def _mail(standing: Standing, news: str) -> None:
    """Mail the managers. `news` is the notice that gives the mail its subject."""
    account = standing.account
    currency = account.currency or ""
    extras = sum(extra["amount"] for extra in account.extras or [])
    last_day = account.renews_at if standing.notice == "trial" else standing.last_day
    # While a payment is failing, the mail warns of the plan that would follow.
    plan = standing.fallback if account.failing_since else standing.plan
    exceeded = limits.exceeded(plan)
    values: dict[str, Any] = {
        "organization": organization_in_scope(),
        "standing": standing,
        "news": news,
        "amount": money.to_text(standing.next_amount + extras, currency),
        "owed": money.to_text(account.owed, currency) if account.owed else None,
        "due": last_day and format_in_utc(last_day),
        "read_only_from": standing.read_only_from and format_in_utc(standing.read_only_from),
        "plan": plan,
        "excess": [describe_excess(plan, limit, used) for limit, used in exceeded.items()],
    }
    for user in managers():
        mail.send("billing_notice", user.email, **values)
