"""Answers the questions in `app.domain.billing`, and checks the plans file.

With BILLING=off, every plan has every feature.
"""

import re

from app.domain import billing
from app.features.billing import plans
from app.features.billing.services import allowances, money, refusals, standing, table_limits
from app.features.billing.settings import is_on


def has(feature: str) -> bool:
    """Return whether the plan of the organization in scope includes this feature."""
    if feature not in plans.FEATURES:
        raise LookupError(f"Unknown feature {feature!r}: add it to FEATURES in the plans file.")
    return not is_on() or feature in standing.current().plan.features


def require(feature: str) -> None:
    """Raise a refusal that offers the upgrade, unless the plan includes this feature."""
    if not has(feature):
        raise refusals.not_in_plan(standing.current().plan, feature)


def check_plans() -> None:
    """Raise for a mistake in the plans file. It runs at the start, before a customer meets one."""
    for plan in plans.PLANS:
        unknown = [name for name in plan.features if name not in plans.FEATURES]
        unknown += [name for name in plan.limits if not standing.can_limit(name)]
        unknown += [name for name in plan.allowances if name not in billing.ALLOWANCES]
        if unknown:
            raise LookupError(f"The plan {plan.key} has {min(unknown)!r}, which is not known.")
        is_key_taken = standing.find_plan(plan.key) is not plan
        if is_key_taken or not re.fullmatch(r"[a-z0-9_]{1,40}", plan.key):
            raise ValueError(f"{plan.name} needs a key of its own, such as team_2.")
        for amount in plan.prices.values():
            money.to_units(amount, plans.CURRENCY)  # raises if it cannot be charged
    if plans.PLANS[0].prices:
        raise ValueError("The first plan is the free one, so it can have no price.")


billing.register_answers(billing.Answers(has, require, table_limits.hold_limit, allowances.spend))
