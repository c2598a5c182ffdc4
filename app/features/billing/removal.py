"""What `flask remove billing` drops besides this folder's tables, and what it tells the owner."""

from app.features.billing import plans

ROWS = [
    ("outbox", "name LIKE 'billing.%' OR topic LIKE 'recurring:billing%'", "its queued tasks"),
    ("recurring_jobs", "name IN ('billing', 'billing_deadlines')", "its place in the schedule"),
]
TEMPLATE_HELPERS = ["billing_money", "billing_plans", "billing_words"]
NOTES = [
    "Subscriptions at Stripe go on being charged: cancel them there first. Audit events stay.",
    "app.domain.billing and has_feature() stay, and allow everything from now on.",
]


def uses_of_tables(tables: list[str]) -> list[str]:
    """Name each limit on one of these tables. A resource cannot be removed while it has one."""
    found = []
    for plan in plans.PLANS:
        for table in tables:
            if table in plan.limits:
                found.append(f"app/features/billing/plans.py limits {table} in the plan {plan.key}")
    return found
