"""What a plan consists of, and how its money is counted."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal

Interval = Literal["month", "year"]

# How many decimals Stripe's amounts have, where that is not two.
DECIMALS = dict.fromkeys(
    [
        "BIF",
        "CLP",
        "DJF",
        "GNF",
        "JPY",
        "KMF",
        "KRW",
        "MGA",
        "PYG",
        "RWF",
        "VND",
        "VUV",
        "XAF",
        "XOF",
        "XPF",
    ],
    0,
)
DECIMALS |= dict.fromkeys(["BHD", "JOD", "KWD", "OMR", "TND"], 3)
WHOLE = ("ISK", "UGX")  # sent with two, which have to be 00
SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}


@dataclass(frozen=True)
class Plan:
    key: str
    name: str
    summary: str = ""
    prices: Mapping[Interval, str] = field(default_factory=dict)  # as people read them: "9.90"
    per_member: bool = False
    trial_days: int = 0
    features: Set[str] = frozenset()
    limits: Mapping[str, int] = field(default_factory=dict)
    is_offered: bool = True

    @property
    def product(self) -> str:
        """Its id at Stripe, by which it is known whatever its price was."""
        return f"plan_{self.key}"


def to_units(amount: str, currency: str) -> int:
    """What Stripe is sent. Raises ValueError for an amount that cannot be charged."""
    exact, currency = Decimal(amount), currency.upper()
    units = exact.scaleb(DECIMALS.get(currency, 2))
    if exact <= 0 or units % 1 or (currency in WHOLE and exact % 1):
        raise ValueError(f"{amount} cannot be charged in {currency}.")
    return int(units)


def money(units: int, currency: str) -> str:
    currency = currency.upper()
    amount = Decimal(units).scaleb(-DECIMALS.get(currency, 2))
    digits = f"{amount:,}" if amount % 1 else f"{amount:,.0f}"
    return f"{SIGNS[currency]}{digits}" if currency in SIGNS else f"{digits} {currency}"


def in_words(limit: str, most: int) -> str:
    """As "3 members" or "10 GB of storage"."""
    if limit == "storage_mb":
        return (
            f"{most // 1024:,} GB of storage"
            if most and not most % 1024
            else f"{most:,} MB of storage"
        )
    name = limit.replace("_", " ")
    return f"{most:,} {name.removesuffix('s') if most == 1 and not name.endswith('es') else name}"
