"""Tells whether anyone has worked on a row since an import has written it."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from hashlib import blake2b
from uuid import UUID

from sqlalchemy import inspect, select
from sqlalchemy.orm import aliased

from app.models import TenantModel, db, fields, references
from app.models.readers import including_hidden


def fingerprints(model: type[TenantModel], row_ids: Iterable[UUID]) -> dict[UUID, str]:
    """Hash what each of these rows holds now, with its lists of references."""
    ids = list(row_ids)
    if not ids:
        return {}
    held: dict[UUID, list[str]] = defaultdict(list)
    names = _stored_attributes(model)
    columns = [getattr(model, name) for name in names]
    for row_id, *values in db.session.execute(select(model.id, *columns).where(model.id.in_(ids))):
        # Empty values are left out, so that an optional field that is added later changes nothing.
        named = zip(names, values, strict=True)
        held[row_id] += [f"{name} {value}" for name, value in named if value is not None]
    for field in fields.of(model).values():
        if field.kind == "refs" and field.target:
            target = aliased(field.target)
            listed = select(model.id, target.id).join(getattr(model, field.name).of_type(target))
            in_order = listed.where(model.id.in_(ids)).order_by(target.id)
            for row_id, target_id in db.session.execute(in_order):
                held[row_id].append(f"{field.name} {target_id}")
    return {
        row_id: blake2b(ascii(texts).encode(), digest_size=16).hexdigest()
        for row_id, texts in held.items()
    }


def is_in_use(row: TenantModel, made_between: tuple[datetime, datetime]) -> bool:
    """Say whether deleting a row would take or change any row but those that came with it.

    Those are its children from the time in which it was made, such as the entries of its lists.
    """
    for reference in references.to(references.table_of(type(row))):
        model = references.model_of(reference.table)
        attribute = inspect(model).get_property_by_column(reference.column).class_attribute
        others = select(model.id).where(attribute == row.id)
        if reference.cascades:
            others = others.where(~model.created_at.between(*made_between))
        with including_hidden():
            if db.session.scalar(others.limit(1)):
                return True
    return False


def _stored_attributes(model: type[TenantModel]) -> list[str]:
    """Name the table's columns, but none that changes by itself, as an `updated_at` does."""
    table = references.table_of(model)
    columns = [column for column in table.columns if column.onupdate is None]
    return sorted(inspect(model).get_property_by_column(column).key for column in columns)
