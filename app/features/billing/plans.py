"""Your plans. After a change to a name or a price, run `flask billing sync`.

A plan's key is stored, here and at Stripe. To stop selling one, keep it with `is_offered=False`.
"""

from app.features.billing.plan_types import LimitWords, Plan
from app.i18n import _

CURRENCY = "USD"

# This matters once BILLING_AUTOMATIC_TAX is on.
PRICES_INCLUDE_TAX = False

# What `billing.has(...)` can ask for, with the words for the pricing page.
FEATURES = {"priority_support": _("Priority support")}

# The words for a limit on a table of yours, where its name will not do. For example:
# {"calls": lambda most: ngettext("%(num)s call", "%(num)s calls", most)}
LIMIT_WORDS: LimitWords = {}

# The free plan comes first. A limit is "members", "guests", "storage_mb", or the name of a tenant
# table. What is left out is unlimited. Guests are never paid for.
# A plan can also ration something by the month, as with allowances={"assistant_calls": 1000}.
PLANS = [
    Plan(
        "free",
        _("Free"),
        _("To try it with a few people."),
        limits={"members": 3, "guests": 5, "storage_mb": 100},
    ),
    Plan(
        "team",
        _("Team"),
        _("For one team, at one price."),
        prices={"month": "29", "year": "290"},
        trial_days=14,
        limits={"members": 10, "guests": 100, "storage_mb": 10_240},
    ),
    Plan(
        "business",
        _("Business"),
        _("For a company that keeps growing."),
        prices={"month": "12", "year": "120"},
        per_member=True,
        features={"priority_support"},
    ),
]
