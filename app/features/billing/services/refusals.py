"""Builds the refusals that a plan causes. Each offers the upgrade, or says whom to ask."""

from datetime import datetime

from flask import g, has_request_context, url_for
from markupsafe import Markup

from app.domain.billing import MonthlyAllowance, NotInPlan, OverLimit
from app.features.billing import plans
from app.features.billing.plan_types import Plan
from app.features.billing.services.limit_words import describe_limit, format_in_utc
from app.i18n import Text, _, joined
from app.tenancy.gate import RuleNotMet


class PlanOutgrown(RuleNotMet):
    """The organization is read-only, because it is still over a limit after the grace period."""


def over_limit(plan: Plan, limit: str) -> OverLimit:
    values = {"plan": plan.name, "limit": describe_limit(limit, plan.limits[limit])}
    if limit in ("members", "guests"):
        fact = _(
            "The %(plan)s plan has a limit of %(limit)s, counting pending invitations.", **values
        )
    else:
        fact = _("The %(plan)s plan has a limit of %(limit)s.", **values)
    return OverLimit(_with_advice(fact))


def allowance_spent(plan: Plan, allowance: MonthlyAllowance, until: datetime) -> OverLimit:
    fact = _(
        "The %(plan)s plan allows %(allowance)s, and too little is left until %(until)s.",
        plan=plan.name,
        allowance=allowance.describe(plan.allowances[allowance.name]),
        until=format_in_utc(until),
    )
    return OverLimit(_with_advice(fact))


def not_in_plan(plan: Plan, feature: str) -> NotInPlan:
    values = {"feature": plans.FEATURES[feature], "plan": plan.name}
    return NotInPlan(_with_advice(_("%(feature)s is not in the %(plan)s plan.", **values)))


def plan_outgrown(plan: Plan) -> PlanOutgrown:
    fact = _(
        "This organization is read-only while it is over the limits of the %(plan)s plan.",
        plan=plan.name,
    )
    return PlanOutgrown(_with_advice(fact))


def _with_advice(fact: str) -> str:
    """Add to the fact what the person who is asking can do about it."""
    actor = g.get("actor") if has_request_context() else None
    if actor and (actor.kind == "visitor" or actor.is_guest):  # the plan is not their business
        return _("This is not available just now. Please try again later.")
    if not (actor and actor.can("billing:manage")):
        return joined(" ", [fact, _("Ask an owner of the organization to upgrade.")])
    plain = joined(" ", [fact, _("Upgrade under Billing.")])
    offer = _UpgradeOffer(plain)
    offer.render = plain.render
    offer.fact = fact
    offer.link = url_for("billing.index")
    return offer


class _UpgradeOffer(Text):
    """A message that a page shows with a link to the upgrade. Anywhere else it is plain text."""

    fact: str
    link: str

    def __html__(self) -> Markup:
        return Markup('{} <a href="{}">{}</a>').format(self.fact, self.link, _("Upgrade"))
