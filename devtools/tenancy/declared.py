"""Makes up input for the fields whose declarations would refuse the usual guesses."""

from collections.abc import Iterator
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import Column

from app.domain.samples import fitting, is_in_a_key
from app.models.fields import Declaration
from app.models.fields.declaration import INFO_KEY
from devtools.tenancy.scenario import Scenario
from devtools.tenancy.uploads import SAMPLE_TEXT

USUAL_BY_KIND: dict[str, object] = {
    "string": SAMPLE_TEXT,
    "text": SAMPLE_TEXT,
    "int": 1,
    "decimal": Decimal(1),
    "money": Decimal(1),
    "date": date(2030, 1, 31),
    "datetime": datetime(2030, 1, 31, 9, 30, tzinfo=UTC),
}


def values_for(scenario: Scenario, name: str) -> Iterator[object]:
    """Yield a value for each such field of this name, which none of our sample rows has."""
    for table in scenario.tables:
        column = table.c.get(name)
        declared = None if column is None else column.info.get(INFO_KEY)
        if column is None or declared is None or not _is_choosy(column, declared):
            continue
        rows = scenario.store.baseline.rows[table]
        taken = [row[name] for row in rows if row["organization_id"] == scenario.ours.id]
        yield from _as_sent(fitting(declared, USUAL_BY_KIND[declared.kind], taken))


def _is_choosy(column: Column[Any], declared: Declaration) -> bool:
    if declared.kind not in USUAL_BY_KIND:
        return False
    if declared.max_length:
        return declared.max_length < len(SAMPLE_TEXT)
    return declared.minimum is not None or declared.maximum is not None or is_in_a_key(column)


def _as_sent(value: object) -> list[object]:
    """Return the ways to send a value. A form and the API each read a time in their own way."""
    if isinstance(value, datetime):
        to_the_minute = f"{value.astimezone(UTC):%Y-%m-%dT%H:%M}"
        return [to_the_minute, f"{to_the_minute}:00Z"]
    return [value if isinstance(value, int) else str(value)]
