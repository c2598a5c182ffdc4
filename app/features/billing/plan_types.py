"""Defines the types that plans.py is written with."""

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field
from typing import Literal

Interval = Literal["month", "year"]
# For each table's name, a function from a number to words such as "10 calls".
LimitWords = Mapping[str, Callable[[int], str]]


@dataclass(frozen=True)
class Plan:
    """One plan. README.md, beside this file, says what each field means."""

    key: str
    name: str
    summary: str = ""
    prices: Mapping[Interval, str] = field(default_factory=dict)  # as people read them: "9.90"
    per_member: bool = False
    trial_days: int = 0
    features: Set[str] = frozenset()
    limits: Mapping[str, int] = field(default_factory=dict)
    is_offered: bool = True
    allowances: Mapping[str, int] = field(default_factory=dict)  # for each month

    @property
    def product(self) -> str:
        """The id of its product at Stripe. It stays the same when a price changes."""
        return f"plan_{self.key}"
