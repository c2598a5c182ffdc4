"""Says which plan an organization is on just now. It reads our database, and never Stripe."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from flask import current_app, g, has_request_context
from sqlalchemy import select
from werkzeug.exceptions import NotFound

from app.domain.operations import lock, transaction
from app.features.billing import plans
from app.features.billing.models import BillingAccount
from app.features.billing.plan_types import Plan
from app.features.billing.settings import is_on
from app.i18n import _, pgettext
from app.models import Organization, db, now
from app.models.tenant import tenant_tables
from app.tenancy import current_organization_id, organization_in_scope

TRIAL_WARNING = timedelta(days=3)
# The words for each status of a subscription at Stripe.
STATES = {
    "trialing": _("Trial"),
    "active": _("Active"),
    "past_due": _("Payment failed"),
    "incomplete": _("Awaiting payment"),
    "unpaid": _("Unpaid"),
    "paused": _("Paused"),
}
FREE = _("Free")
GRANTED = _("Granted")
ENDING = pgettext("subscription", "Ending")


@dataclass(frozen=True)
class Standing:
    """What a billing account amounts to at this moment: its plan, its state and its deadlines."""

    account: BillingAccount

    @property
    def plan(self) -> Plan:
        """The plan in force. Of a paid plan and a granted one, it is the later in the file."""
        held = []
        if self.subscribed and self.is_paid:
            held.append(self.subscribed)
        if self.granted:
            held.append(self.granted)
        return max(held, key=_rank, default=plans.PLANS[0])

    @property
    def fallback(self) -> Plan:
        """The plan that the organization would be on with no subscription."""
        return self.granted or plans.PLANS[0]

    @property
    def subscribed(self) -> Plan | None:
        """The subscription's plan, whether or not it is paid for."""
        return self._find_or_restore_plan(self.account.plan)

    @property
    def granted(self) -> Plan | None:
        """The plan that an operator has granted, until the grant ends."""
        until = self.account.granted_until
        if until is None or until <= now():
            return None
        return self._find_or_restore_plan(self.account.granted_plan)

    @property
    def has_subscription(self) -> bool:
        """Whether a subscription goes on, or a payment would revive it. If not, they can buy."""
        return self.account.status is not None and not self.account.must_resubscribe

    @property
    def is_paid(self) -> bool:
        """Whether the subscription gives its plan now, as it does in a trial or a grace period.

        A status that we do not know counts as paid, until an operator has looked.
        """
        if self.account.failing_since or self.account.status == "canceled":
            return self.last_day is not None and now() < self.last_day
        return self.account.status not in (None, "incomplete", "paused")

    @property
    def last_day(self) -> datetime | None:
        """When the subscription's plan stops, if nobody does anything."""
        ends = []
        if self.account.failing_since:
            ends.append(self.account.failing_since + grace_period())
        if self.account.ends_at:
            ends.append(self.account.ends_at)
        return min(ends, default=None)

    @property
    def last_day_if_paid(self) -> datetime | None:
        """When the plan stops even if its invoice is paid, because it has been canceled."""
        if self.account.ends_at:
            return self.account.ends_at
        return self.account.renews_at if self.account.status == "canceled" else None

    @property
    def has_invoice_to_pay(self) -> bool:
        account = self.account
        return bool(account.owed) or (account.status == "unpaid" and not account.processing)

    @property
    def read_only_from(self) -> datetime | None:
        """When the organization becomes read-only, if it is still over a limit then."""
        over_since = self.account.over_since
        return over_since + grace_period() if over_since else None

    @property
    def state(self) -> str:
        """The word for the badge on the billing page, such as "Active" or "Trial"."""
        if self.notice == "lapsed" and (self.has_subscription or self.account.owed):
            return STATES["unpaid"]
        if not (self.has_subscription or self.is_paid):
            return GRANTED if self.granted else FREE
        if self.account.failing_since:
            return STATES["past_due"]
        if self.account.ends_at:
            return ENDING
        return STATES.get(str(self.account.status), STATES["active"])

    @property
    def notice(self) -> str | None:
        """What those who manage billing have to be told, in a banner and by mail.

        It is "trial" when a trial is about to end. In the grace period after a failed payment, it
        is "failed" if they can pay the invoice, and "stopped" if they have to subscribe again.
        After the grace period it is "lapsed".
        """
        account = self.account
        if account.failing_since and not self.is_paid:
            return "lapsed"
        if account.failing_since:
            return "stopped" if account.must_resubscribe else "failed"
        will_be_charged = account.status == "trialing" and not account.ends_at
        if will_be_charged and account.renews_at and account.renews_at - now() <= TRIAL_WARNING:
            return "trial"
        return None

    @property
    def limit_notice(self) -> str | None:
        """ "over" in the grace period after outgrowing a plan, and "read_only" after it."""
        if self.read_only_from is None:
            return None
        return "over" if now() < self.read_only_from else "read_only"

    @property
    def next_amount(self) -> int:
        """What the plan costs for each period, in Stripe's units, before tax and discounts."""
        return (self.account.unit_amount or 0) * (self.account.quantity or 1)

    @property
    def terms_to_keep(self) -> dict[str, Any]:
        """What `plan_terms` should hold, so that deleting a plan from the file changes nothing."""
        terms = {}
        for plan in (self.subscribed, self.granted):
            if plan:
                terms[plan.key] = {
                    "name": str(plan.name),
                    "per_member": plan.per_member,
                    "features": sorted(plan.features),
                    "limits": dict(plan.limits),
                }
                if plan.allowances:
                    terms[plan.key]["allowances"] = dict(plan.allowances)
        return terms

    def _find_or_restore_plan(self, key: str | None) -> Plan | None:
        """Return the plan from the plans file, or if it has left that, from the kept terms."""
        if key is None:
            return None
        if plan := find_plan(key):
            return plan
        # With no record of its terms, it is better to give too much than to take anything away.
        unknown = {
            "name": key.replace("_", " ").capitalize(),
            "per_member": (self.account.quantity or 1) > 1,
            "features": plans.FEATURES,
            "limits": {},
        }
        terms = (self.account.plan_terms or {}).get(key, unknown)
        return Plan(
            key,
            terms["name"],
            per_member=terms["per_member"],
            features=frozenset(terms["features"]),
            limits={name: most for name, most in terms["limits"].items() if can_limit(name)},
            is_offered=False,
            allowances=terms.get("allowances", {}),
        )


def find_plan(key: str | None) -> Plan | None:
    """Return the plan that has this key in the plans file, if there is one."""
    for plan in plans.PLANS:
        if plan.key == key:
            return plan
    return None


def can_limit(name: str) -> bool:
    """Return whether a plan can have a limit of this name."""
    return name in ("members", "guests", "storage_mb") or name in tenant_tables


def grace_period() -> timedelta:
    return timedelta(days=current_app.config["BILLING_GRACE_DAYS"])


def current(*, reload: bool = False) -> Standing:
    """Return the standing of the organization in scope. A request reads it once, unless told to."""
    if not is_on():
        return Standing(BillingAccount())
    known: dict[UUID, Standing] = g.setdefault("billing", {}) if has_request_context() else {}
    organization_id = current_organization_id()
    if reload or organization_id not in known:
        query = select(BillingAccount).execution_options(populate_existing=True)
        account = db.session.scalar(query) or BillingAccount(has_subscribed=False)
        known[organization_id] = Standing(account)
    return known[organization_id]


@contextmanager
def locked_account() -> Iterator[BillingAccount]:
    """Give the organization's account, in a transaction that has the organization locked.

    The row is created if there is none. Never call Stripe inside this.
    """
    with transaction():
        if lock(Organization, current_organization_id()) is None:
            raise NotFound
        account = current(reload=True).account
        db.session.add(account)
        db.session.flush()
        yield account


def is_closed(account: BillingAccount) -> bool:
    """Return whether the organization in scope is deleted, or suspended and not to be charged."""
    organization = organization_in_scope()
    is_paused = organization.suspended_at and not account.is_charged_while_suspended
    return bool(organization.deleted_at or is_paused)


def _rank(plan: Plan) -> int:
    """Rank a plan. One that has left the file is the best, so that no grant takes it away."""
    return plans.PLANS.index(plan) if plan in plans.PLANS else len(plans.PLANS)
