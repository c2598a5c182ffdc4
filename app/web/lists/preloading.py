"""Loads what a table's cells will read, so that its queries do not grow with its rows.

This works on rows that have been fetched. Options on their query could clash with the owner's.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

from sqlalchemy import inspect, select
from sqlalchemy.orm import MANYTOONE, RelationshipProperty, selectinload

from app.models import TenantModel, db, fields

MAX_DEPTH = 20
IDS_IN_A_QUERY = 500


def load_references(rows: Sequence[TenantModel], listed: Collection[fields.Field]) -> None:
    """Load the rows that these refer to, and that those refer to in turn, one level at a time.

    A title may be built from any of them. Lists of rows, such as tags, are loaded if `listed`.
    """
    names = [field.name for field in listed if field.kind != "lines"]
    level = set(rows)
    seen = set(rows)
    for _depth in range(MAX_DEPTH):
        level = _load_level(level, names) - seen
        seen |= level
        names = []


def _load_level(rows: set[TenantModel], names: list[str]) -> set[TenantModel]:
    """Load the rows' references and the relationships of these names. Return the rows in them."""
    by_model = defaultdict(list)
    for row in rows:
        by_model[type(row)].append(row)
    found = set()
    for model, of_model in by_model.items():
        for related in inspect(model).relationships:
            is_wanted = related.direction is MANYTOONE or related.key in names
            if is_wanted and issubclass(related.mapper.class_, TenantModel):
                found.update(_load(model, of_model, related))
    return found


def _load(
    model: type[TenantModel], rows: list[TenantModel], related: RelationshipProperty[Any]
) -> list[TenantModel]:
    ids = [row.id for row in rows if related.key in inspect(row).unloaded]
    for start in range(0, len(ids), IDS_IN_A_QUERY):
        # The session fills in what is missing from the rows that it already has.
        query = select(model).where(model.id.in_(ids[start : start + IDS_IN_A_QUERY]))
        db.session.scalars(query.options(selectinload(related.class_attribute))).unique().all()
    found: list[TenantModel] = []
    for row in rows:
        held = getattr(row, related.key)
        if held is not None:
            found += held if related.uselist else [held]
    return found
