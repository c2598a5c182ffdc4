"""Plans, as the rest of the app asks about them. With BILLING=off, everything is allowed.

Going over a limit hides and deletes nothing. It only stops adding.
"""

import re
from collections.abc import Callable
from datetime import timedelta
from functools import partial, wraps
from typing import ParamSpec, TypeVar

from flask import g, has_request_context, url_for
from markupsafe import Markup
from sqlalchemy import func, select

from app.domain import files, samples, signals
from app.domain.billing import plans, standing
from app.domain.billing.settings import is_on as is_on
from app.domain.billing.terms import Plan, in_words, to_units
from app.domain.errors import Refusal
from app.domain.operations import lock
from app.domain.organizations import members
from app.i18n import Text, _, joined
from app.models import Base, Invitation, Membership, Organization, TenantModel, db, now
from app.models.billing import BillingAccount
from app.models.tenant import tenant_tables
from app.tenancy import current_organization_id, organization_in_scope
from app.tenancy.gate import RuleNotMet
from app.tenancy.permissions import OWNER, permission

P = ParamSpec("P")
T = TypeVar("T")

permission("billing:manage", _("Choose a plan and pay for it"), OWNER, when=is_on)


class OverLimit(Refusal):
    def __init__(self, plan: Plan, limit: str) -> None:
        about = {"plan": plan.name, "limit": in_words(limit, plan.limits[limit])}
        if limit == "members":
            fact = _(
                "The %(plan)s plan has a limit of %(limit)s, counting pending invitations.", **about
            )
        else:
            fact = _("The %(plan)s plan has a limit of %(limit)s.", **about)
        super().__init__(_with_advice(fact))


class NotInPlan(RuleNotMet):
    def __init__(self, plan: Plan, feature: str) -> None:
        about = {"feature": plans.FEATURES[feature], "plan": plan.name}
        self.message = _with_advice(_("%(feature)s is not in the %(plan)s plan.", **about))
        super().__init__(self.message)


def has(feature: str) -> bool:
    """In a template, `has_feature`."""
    if feature not in plans.FEATURES:
        raise LookupError(f"Unknown feature {feature!r}: add it to FEATURES in the plans file.")
    return not is_on() or feature in standing.present().plan.features


def require(feature: str) -> None:
    """A 403 that offers the upgrade, on a page and in the API."""
    if not has(feature):
        raise NotInPlan(standing.present().plan, feature)


def requires(feature: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """`require`, as a view's decorator."""

    def decorate(view: Callable[P, T]) -> Callable[P, T]:
        @wraps(view)
        def guarded(*args: P.args, **kwargs: P.kwargs) -> T:
            require(feature)
            return view(*args, **kwargs)

        return guarded

    return decorate


def hold_limit(model: type[TenantModel], adding: int = 1) -> None:
    """Call it in the transaction that adds the rows, before it does. Other such ones then wait."""
    name = model.__tablename__
    if not is_on() or not any(name in plan.limits for plan in plans.PLANS):
        return
    lock(Organization, current_organization_id())
    plan = standing.present(afresh=True).plan
    if name in plan.limits and used(name) + adding > plan.limits[name]:
        raise OverLimit(plan, name)


def limit_names() -> list[str]:
    return list(dict.fromkeys(name for plan in plans.PLANS for name in plan.limits))


def used(limit: str) -> int:
    if limit == "storage_mb":
        return -(-organization_in_scope().storage_bytes // files.MB)
    if limit == "members":
        pending = select(func.count(Invitation.id)).where(Invitation.is_pending())
        return members.count() + db.session.execute(pending).scalar_one()
    table = Base.metadata.tables[limit]
    own = select(func.count()).where(table.c.organization_id == current_organization_id())
    return db.session.execute(own).scalar_one()


def check_plans() -> None:
    """At the start, so that a slip in the plans file does not wait for a customer."""
    for plan in plans.PLANS:
        unknown = {*plan.features} - {*plans.FEATURES}
        unknown |= {*plan.limits} - {"members", "storage_mb", *tenant_tables}
        if unknown:
            raise LookupError(f"The plan {plan.key} has {min(unknown)!r}, which is not known.")
        if standing.named(plan.key) is not plan or not re.fullmatch(r"[a-z0-9_]{1,40}", plan.key):
            raise ValueError(f"{plan.name} needs a key of its own, such as team_2.")
        for amount in plan.prices.values():
            to_units(amount, plans.CURRENCY)
    if plans.PLANS[0].prices:
        raise ValueError("The first plan is the free one, so it can have no price.")


@signals.allowance_asked.connect
def _allowance(what: str) -> signals.Allowance | None:
    limit, unit = ("storage_mb", files.MB) if what == "storage" else (what, 1)
    if not is_on() or limit not in (plan := standing.present().plan).limits:
        return None
    return signals.Allowance(plan.limits[limit] * unit, partial(OverLimit, plan, limit))


@signals.member_joined.connect
def _admit_within_limit(membership: Membership) -> None:
    """An invitation holds a place, but not one that a lesser plan has taken away since."""
    most = standing.present().plan.limits.get("members") if is_on() else None
    if most and members.count() > most:
        raise Refusal(_("This organization has no free place just now. Tell whoever invited you."))


class _Offer(Text):
    """A message that a page shows with a link. Anywhere else it is plain text."""

    fact: str
    link: str

    def __html__(self) -> Markup:
        return Markup('{} <a href="{}">{}</a>').format(self.fact, self.link, _("Upgrade"))


def _with_advice(fact: str) -> str:
    actor = g.get("actor") if has_request_context() else None
    if actor and actor.kind == "visitor":  # who has no business knowing the plan
        return _("This is not available just now. Please try again later.")
    if not (actor and actor.can("billing:manage")):
        return joined(" ", [fact, _("Ask an owner of the organization to upgrade.")])
    plain = joined(" ", [fact, _("Upgrade under Billing.")])
    offer = _Offer(plain)
    offer.say = plain.say
    offer.fact, offer.link = fact, url_for("billing.index")
    return offer


@samples.adjust(BillingAccount)
def _on_the_best_plan(values: samples.Values, source: samples.Samples) -> None:
    """So that the tenancy check meets no limit, and never calls Stripe."""
    values |= {c.name: None for c in BillingAccount.__table__.c if c.info.get("extract") is False}
    values.update(granted_plan=plans.PLANS[-1].key, granted_until=now() + timedelta(days=1))
