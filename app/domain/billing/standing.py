"""Which plan an organization is on just now. It is read from our database, never from Stripe."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from flask import current_app, g, has_request_context
from sqlalchemy import select

from app.domain.billing import plans
from app.domain.billing.settings import is_on
from app.domain.billing.terms import Plan
from app.i18n import _, pgettext
from app.models import db, now
from app.models.billing import BillingAccount
from app.tenancy import current_organization_id

TRIAL_WARNING = timedelta(days=3)
STATES = {
    "trialing": _("Trial"),
    "active": _("Active"),
    "past_due": _("Payment failed"),
    "incomplete": _("Awaiting payment"),
    "unpaid": _("Unpaid"),
    "paused": _("Paused"),
}
FAILING = ("past_due", "unpaid")  # the statuses in which the grace period runs
FREE, GRANTED, ENDING = _("Free"), _("Granted"), pgettext("subscription", "Ending")

_ACCOUNT = select(BillingAccount).execution_options(populate_existing=True)


@dataclass(frozen=True)
class Standing:
    account: BillingAccount

    @property
    def plan(self) -> Plan:
        """Of what is paid for and what has been granted, the later in the list."""
        held = (self.subscribed if self.is_paid else None, self.granted)
        return next((each for each in reversed(plans.PLANS) if each in held), plans.PLANS[0])

    @property
    def subscribed(self) -> Plan | None:
        return named(self.account.plan)

    @property
    def granted(self) -> Plan | None:
        until = self.account.granted_until
        return named(self.account.granted_plan) if until and until > now() else None

    @property
    def is_paid(self) -> bool:
        """A status that we do not know counts, until an operator has looked."""
        if self.account.status in FAILING:
            return self.grace_ends_at is not None and now() < self.grace_ends_at
        return self.account.status not in (None, "incomplete", "paused")

    @property
    def grace_ends_at(self) -> datetime | None:
        since = self.account.failing_since
        return since and since + timedelta(days=current_app.config["BILLING_GRACE_DAYS"])

    @property
    def state(self) -> str:
        status = self.account.status
        if status is None:
            return GRANTED if self.granted else FREE
        if self.notice == "lapsed":
            return STATES["unpaid"]
        if self.account.ends_at and not self.notice:
            return ENDING
        return STATES.get(status, STATES["active"])

    @property
    def notice(self) -> str | None:
        """What those who can act have to be told, in a banner and by mail."""
        account = self.account
        if account.status in FAILING:
            return "failed" if self.is_paid else "lapsed"
        is_near = account.renews_at and account.renews_at - now() <= TRIAL_WARNING
        return "trial" if account.status == "trialing" and is_near and not account.ends_at else None

    @property
    def next_amount(self) -> int:
        return (self.account.unit_amount or 0) * (self.account.quantity or 1)


def named(key: str | None) -> Plan | None:
    return next((plan for plan in plans.PLANS if plan.key == key), None)


def present(*, afresh: bool = False) -> Standing:
    """That of the organization in scope, read once for each request."""
    if not is_on():
        return Standing(BillingAccount())
    known = g.setdefault("billing", {}) if has_request_context() else {}
    if (scope := current_organization_id()) not in known or afresh:
        account = db.session.scalar(_ACCOUNT)
        known[scope] = Standing(account or BillingAccount(has_subscribed=False))
    standing: Standing = known[scope]
    return standing
