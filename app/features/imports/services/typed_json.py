"""Writes cells and fields' values as JSON, from which they come back with their types."""

import json
from collections.abc import Callable
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any
from uuid import UUID

from app.adapters import sheets

READERS: dict[str, Callable[[str], object]] = {
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
    "time": time.fromisoformat,
    "Decimal": Decimal,
    "UUID": UUID,
    "ErrorCell": sheets.ErrorCell,
}


def dumps(values: list[Any]) -> str:
    """Write a list of values, or of further lists, on one line."""
    return json.dumps(_tagged(values), ensure_ascii=False, separators=(",", ":"))


def loads(text: str | bytes) -> Any:
    return json.loads(text, object_hook=_untagged)


def _tagged(value: object) -> object:
    if isinstance(value, list | tuple):
        return [_tagged(each) for each in value]
    if isinstance(value, sheets.Amount):
        return {"Decimal": str(value), "currency": value.currency}
    kind = type(value).__name__
    return {kind: str(value)} if kind in READERS else value


def _untagged(tagged: dict[str, str]) -> object:
    if "currency" in tagged:
        amount = sheets.Amount(tagged["Decimal"])
        amount.currency = tagged["currency"]
        return amount
    ((kind, text),) = tagged.items()
    return READERS[kind](text)
