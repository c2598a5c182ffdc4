"""Audits each change to a plan once, and mails those who can act when they have to."""

import re
from datetime import datetime
from typing import Any

from sqlalchemy import select

from app.domain import audit, mail
from app.domain.billing import plans
from app.domain.billing.standing import ENDING, FREE, GRANTED, STATES, Standing
from app.domain.billing.terms import in_words, money
from app.domain.organizations import roles
from app.i18n import ENGLISH, _, catalogues, english_or, joined, localized
from app.models import Membership, db
from app.models.billing import BillingAccount
from app.tenancy import Actor, organization_in_scope

STRIPE = Actor.system(_("billing"))
TERMS = (GRANTED, ENDING, *STATES.values(), _("monthly"), _("yearly"))  # those of a summary
CHANGED = audit.action(  # the lambda, since `_marked` is further down
    "plan.changed", _("noted that the plan is now {summary}"), words=lambda text: _marked(text)
)


def announce(account: BillingAccount) -> None:
    """With the account held."""
    standing, organization = Standing(account), organization_in_scope()
    summary = _summary(standing)
    if summary != (account.audited or _summary(Standing(BillingAccount()))):
        audit.record(STRIPE, CHANGED, organization, organization.name, summary=summary)
        account.audited = summary
    if standing.notice and standing.notice != account.mailed and not organization.deleted_at:
        amount = money(standing.next_amount, account.currency or "")
        due = account.renews_at if standing.notice == "trial" else standing.grace_ends_at
        for member in db.session.scalars(select(Membership)).all():
            if "billing:manage" in roles.held_as(member.role).permissions:
                about: dict[str, Any] = {
                    "organization": organization,
                    "standing": standing,
                    "amount": amount,
                    "due": due and _in_utc(due),
                }
                mail.send("billing_notice", member.user.email, **about)
    account.mailed = standing.notice


def _summary(standing: Standing) -> str:
    """As "Business (active, monthly, 3 members)". It is stored, so it is English."""
    account, plan = standing.account, standing.subscribed
    terms = [] if standing.state == FREE else [standing.state.lower()]
    if plan and plan is standing.plan:
        terms.append(f"{account.interval}ly")
        if plan.per_member:
            terms.append(in_words("members", account.quantity or 1))
    if account.ends_at and standing.notice:  # otherwise the state says so
        terms.append("ending")
    return (standing.plan.name + (f" ({', '.join(terms)})" if terms else ""))[:200]


def _marked(summary: str) -> str:
    """Takes apart what `_summary` has put together, to translate each part that we still know."""
    name, _bracket, terms = summary.removesuffix(")").rpartition(" (")
    if not name:
        return _marked_part(summary)
    listed = joined(", ", [_marked_part(term) for term in terms.split(", ")])
    return english_or(summary, joined("", [_marked_part(name), " (", listed, ")"]))


def _marked_part(part: str) -> str:
    if count := re.fullmatch(r"([\d,]+) members?", part):
        return in_words("members", int(count[1].replace(",", "")))
    known: dict[str, str] = {term.lower(): term for term in TERMS}
    known |= {plan.name: plan.name for plan in plans.PLANS}
    return known.get(part, part)


def _in_utc(when: datetime) -> str:
    def say(language: str) -> str:
        if language == ENGLISH:
            return f"{when:%d %b %Y, %H:%M} UTC"
        from babel.dates import format_date, format_time

        locale = catalogues.locale(language)
        day, time = format_date(when, "medium", locale), format_time(when, "short", locale=locale)
        return f"{day}, {time} UTC"

    return localized(say)
