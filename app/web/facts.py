"""Sorts the fields of a row's page by where they stand on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from app.models import TenantModel, fields
from app.web.values import NUMBER_KINDS


@dataclass
class Lines:
    """A field of lines, and the figures that stand below them as on an invoice."""

    field: fields.Field
    totals: list[fields.Field]

    def columns(self, names: Sequence[str] | None = None) -> list[fields.Field]:
        """Return these fields of a line, or else all that its model declares."""
        model: Any = self.field.target
        if names:
            return [fields.get(model, name) for name in names]
        parent = fields.parent_of_line(model)
        return [each for each in fields.of(model).values() if each.is_declared and each != parent]

    def is_number(self, column: fields.Field) -> bool:
        return column.kind in NUMBER_KINDS


@dataclass
class Facts:
    state: fields.Field | None  # stands beside the title
    plain: list[fields.Field]
    lines: list[Lines]


def facts_of(row: TenantModel, names: Sequence[str]) -> Facts:
    """Sort these fields of a row. A computed figure that is named after lines goes below them."""
    facts = Facts(state=None, plain=[], lines=[])
    for name in names:
        field = fields.get(type(row), name)
        if field.kind == "state" and facts.state is None:
            facts.state = field
        elif field.kind == "lines":
            facts.lines.append(Lines(field, totals=[]))
        elif facts.lines and field.is_computed and field.kind in NUMBER_KINDS:
            facts.lines[-1].totals.append(field)
        else:
            facts.plain.append(field)
    facts.plain.sort(key=lambda field: field.kind == "text")  # each takes a whole line
    return facts
