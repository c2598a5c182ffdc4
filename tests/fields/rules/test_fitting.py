"""A made-up value is moved inside any bounds, and past the values that are taken."""

from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from random import Random

import pytest

from app.domain.samples import fitting
from app.models.fields import Declaration


@pytest.mark.parametrize(
    ("usual", "step"),
    [
        (1, 1),
        (Decimal(1), Decimal("0.01")),
        (date(2030, 1, 31), timedelta(days=1)),
        (datetime(2030, 1, 31, tzinfo=UTC), timedelta(minutes=1)),
    ],
)
def test_three_different_values_are_found_in_any_range_that_has_three(usual, step):
    random = Random(1)
    for _ in range(20):
        least = usual + random.randint(-5000, 5000) * step
        most = least + random.choice([2, 3, 5000]) * step
        declared = Declaration(kind="", label="", minimum=least, maximum=most)
        taken = set()
        for _ in range(3):
            taken.add(fitting(declared, usual, taken))
        assert len(taken) == 3
        assert least <= min(taken)
        assert max(taken) <= most
