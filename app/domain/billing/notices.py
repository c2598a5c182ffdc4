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
from app.i18n import ENGLISH, _, catalogues, joined, localized, translate
from app.models import Membership, db
from app.models.billing import BillingAccount
from app.tenancy import Actor, organization_in_scope

STRIPE = Actor.system("billing")
INTERVALS = {"month": _("monthly"), "year": _("yearly")}


def _marked(summary: str) -> str:
    """A stored summary, with each part that we still know as text to translate."""
    name, _bracket, rest = summary.removesuffix(")").rpartition(" (")
    known: dict[str, str] = {
        each.lower(): each for each in (GRANTED, ENDING, *STATES.values(), *INTERVALS.values())
    }
    known |= {plan.name: plan.name for plan in plans.PLANS}
    if not name:
        return known.get(summary, summary)
    terms = [
        in_words("members", int(count[1].replace(",", "")))
        if (count := re.fullmatch(r"([\d,]+) members?", term))
        else known.get(term, term)
        for term in rest.split(", ")
    ]
    marked = joined("", [known.get(name, name), " (", joined(", ", terms), ")"])
    return localized(lambda to: summary if to == ENGLISH else translate(marked, to))


CHANGED = audit.action("plan.changed", _("noted that the plan is now {summary}"), words=_marked)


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
    account, plan = standing.account, standing.subscribed
    terms = [standing.state.lower()] * (standing.state != FREE)
    if plan and plan is standing.plan:
        terms.append(f"{account.interval}ly")
        terms += [in_words("members", account.quantity or 1)] * plan.per_member
    if account.ends_at and standing.notice:  # otherwise the state says so
        terms.append("ending")
    return (standing.plan.name + (f" ({', '.join(terms)})" if terms else ""))[:200]


def _in_utc(when: datetime) -> str:
    def say(language: str) -> str:
        if language == ENGLISH:
            return f"{when:%d %b %Y, %H:%M} UTC"
        from babel.dates import format_date, format_time

        locale = catalogues.locale(language)
        day, time = format_date(when, "medium", locale), format_time(when, "short", locale=locale)
        return f"{day}, {time} UTC"

    return localized(say)
