"""Your plans. After a change to a name or a price, run `flask billing sync`.

A plan's key is stored, here and at Stripe. To stop selling one, keep it with `is_offered=False`.
"""

from app.domain.billing.terms import Plan

CURRENCY = "USD"

# What `billing.has(...)` can ask for, with the words for the pricing page.
FEATURES = {"priority_support": "Priority support"}

# The free plan comes first. A limit is "members", "storage_mb", or the name of a tenant table for
# `billing.hold_limit`. What is left out is unlimited.
PLANS = [
    Plan("free", "Free", "To try it with a few people.", limits={"members": 3, "storage_mb": 100}),
    Plan(
        "team",
        "Team",
        "For one team, at one price.",
        prices={"month": "29", "year": "290"},
        trial_days=14,
        limits={"members": 10, "storage_mb": 10_240},
    ),
    Plan(
        "business",
        "Business",
        "For a company that keeps growing.",
        prices={"month": "12", "year": "120"},
        per_member=True,
        features={"priority_support"},
    ),
]
