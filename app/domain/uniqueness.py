"""Refuses a row that repeats another's unique values, before the database would fail on it.

The check runs under a lock that lasts until the commit, so of two requests that race, the second
sees the first one's row. It covers `unique=True`, and each constraint or index that a model has on
organization_id and other columns.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import (
    Column,
    ColumnElement,
    Index,
    Table,
    UniqueConstraint,
    func,
    inspect,
    select,
)
from sqlalchemy.orm.util import identity_key

from app.domain import lines, stand_ins, unique_texts
from app.domain.errors import Refusal
from app.i18n import _, joined
from app.models import TenantModel, db, fields, references
from app.models.erasures import can_be_in_trash, including_deleted
from app.models.readers import including_hidden
from app.tenancy import current_organization_id

# With `unique=True`, "Acme" and "ACME" are the same in a field of these kinds.
KINDS_WITHOUT_CASE = ("string", "email")


@dataclass(frozen=True, eq=False)
class Key:
    """Fields whose values, taken together, no two rows of one organization share."""

    table: Table
    columns: list[Column[Any]]
    parts: list[fields.Field]  # the field of each column

    @property
    def ignores_case(self) -> bool:
        first = self.parts[0]
        return len(self.parts) == 1 and first.unique and first.kind in KINDS_WITHOUT_CASE

    def held_in(
        self, organization_id: UUID, values: Sequence[Any], spellings: Sequence[str] | None = None
    ) -> list[ColumnElement[bool]]:
        """Return the conditions for a row that has these values.

        If every way in which a row may spell the text is known, the index can find that row.
        """
        conditions = [self.table.c.organization_id == organization_id]
        if spellings:
            conditions.append(self.columns[0].in_(spellings))
        for column, value in zip(self.columns, values, strict=True):
            if self.ignores_case:
                # On SQLite lower() runs in Python, which the lengths spare most rows.
                conditions.append(func.length(column) == len(value))
                conditions.append(func.lower(column) == func.lower(value))
            else:
                conditions.append(column == value)
        return conditions


def is_taken(field: fields.Field, value: object, own_value: object = None) -> bool:
    """Say whether a row has this value in a unique field, besides the one with `own_value`.

    It takes no lock, so it serves only to show the error early, together with a form's others.
    """
    table = references.table_of(field.model)
    column = _column_of(field)
    key = Key(table, [column], [field])
    organization_id = current_organization_id()
    spellings = None
    if key.ignores_case:
        spellings = unique_texts.spellings_of((organization_id, column), str(value))
    if spellings == ():
        return False
    held = key.held_in(organization_id, [value], spellings)
    model = references.model_of(table)
    others = select(model.id).where(*held, column.is_distinct_from(own_value))
    with including_hidden():
        return db.session.scalar(others.limit(1)) is not None


def taken() -> str:
    return _("This is already in use. Choose another.")


def refuse_repeats(rows: Sequence[TenantModel]) -> None:
    """Raise a `Refusal` if one of these rows, which are about to be written, repeats a key."""
    by_key = defaultdict(list)
    for row in rows:
        for key in _keys_of(type(row)):
            if _is_new_key(row, key):
                by_key[key].append(row)
    to_lock: set[tuple[Table, UUID]] = set()
    for key, changed_rows in by_key.items():
        not_held = [row for row in changed_rows if not _is_held(key, row)]
        to_lock.update((key.table, _organization_of(row)) for row in not_held)
    for table, organization_id in sorted(to_lock, key=str):  # one order rules out deadlocks
        unique_texts.lock(table, organization_id)
    for key, changed_rows in by_key.items():
        _refuse_among_themselves(key, changed_rows)
        with including_hidden():
            for row in changed_rows:
                _refuse_if_stored(key, row, rows)


def has_changed(row: TenantModel, field: fields.Field) -> bool:
    """Say whether a field has been set, for a reference by either of its names."""
    attributes = inspect(row).attrs
    return any(attributes[name].history.has_changes() for name in (field.name, field.attribute))


def value_to_store(row: TenantModel, field: fields.Field) -> Any:
    """Return what a field's column is about to hold.

    If a reference has been given a row, SQLAlchemy copies that row's id only as it writes.
    """
    if field.target is None or not inspect(row).attrs[field.name].history.has_changes():
        return getattr(row, _attribute_of(field))
    target = getattr(row, field.name)
    if target is not None and target.id is None:
        target.id = uuid4()
    return target.id if target else None


@cache
def _keys_of(model: type[TenantModel]) -> list[Key]:
    table = references.table_of(model)
    by_column = {_column_of(field): field for field in _fields_with_columns(model)}
    keys = []
    for constraint in sorted(_constraints_of(table), key=lambda each: each.columns.keys()):
        columns = [column for column in constraint.columns if column.name != "organization_id"]
        is_per_organization = 0 < len(columns) < len(constraint.columns)
        if is_per_organization and all(column in by_column for column in columns):
            keys.append(Key(table, columns, [by_column[column] for column in columns]))
    return keys


def _constraints_of(table: Table) -> list[UniqueConstraint | Index]:
    """Return the unique constraints and indexes, but none that has a WHERE or an expression."""
    found: list[UniqueConstraint | Index] = []
    found += [each for each in table.constraints if isinstance(each, UniqueConstraint)]
    for index in table.indexes:
        is_partial = any(name.endswith("_where") for name in index.dialect_kwargs)
        is_plain = all(isinstance(each, Column) for each in index.expressions)
        if index.unique and is_plain and not is_partial:
            found.append(index)
    return found


def _fields_with_columns(model: type[TenantModel]) -> list[fields.Field]:
    columns = inspect(model).columns
    return [field for field in fields.of(model).values() if _attribute_of(field) in columns]


def _attribute_of(field: fields.Field) -> str:
    return f"{field.name}_id" if field.kind == "file" else field.attribute


def _column_of(field: fields.Field) -> Column[Any]:
    return inspect(field.model).columns[_attribute_of(field)]


def _organization_of(row: TenantModel) -> UUID:
    return row.organization_id or current_organization_id()


def _values_of(row: TenantModel, key: Key) -> list[Any]:
    values = []
    for field in key.parts:
        value = value_to_store(row, field)
        if value is None and inspect(row).pending and not field.is_declared:
            value = field.default  # a plain column gets it only as the row is written
        values.append(value)
    return values


def _is_new_key(row: TenantModel, key: Key) -> bool:
    """Say whether the row takes values that it did not have. Empty ones never clash."""
    is_changed = inspect(row).pending or any(has_changed(row, field) for field in key.parts)
    return is_changed and None not in _values_of(row, key)


def _is_held(key: Key, row: TenantModel) -> bool:
    """Say whether a batch has the key's lock already, and all of its texts in memory."""
    return key.ignores_case and unique_texts.is_held((_organization_of(row), key.columns[0]))


def _refuse_among_themselves(key: Key, rows: list[TenantModel]) -> None:
    seen = set()
    for row in sorted(rows, key=lambda row: vars(row).get("position") or 0):
        values = _values_of(row, key)
        if key.ignores_case:
            values = [value.lower() for value in values]
        held = (_organization_of(row), *values)
        if held in seen:
            raise _refusal(key, row)
        seen.add(held)


def _refuse_if_stored(key: Key, row: TenantModel, written: Sequence[TenantModel]) -> None:
    values = _values_of(row, key)
    organization_id = _organization_of(row)
    spellings = None
    if key.ignores_case:
        place = (organization_id, key.columns[0])
        if unique_texts.is_held(place):
            spellings = unique_texts.spellings_of(place, values[0])
        unique_texts.note(place, values[0])
    if spellings == ():
        return
    held = key.held_in(organization_id, values, spellings)
    holders = select(key.table.c.id).where(*held, key.table.c.id != row.id)
    for holder_id in db.session.scalars(holders).all():
        if not _take_from(holder_id, key, written):
            raise _refusal(key, row, holder_id)


def _take_from(holder_id: UUID, key: Key, written: Sequence[TenantModel]) -> bool:
    """Free the key that a row holds, if it is giving that up. Return whether it is free now."""
    siblings = [row for row in written if references.table_of(type(row)) is key.table]
    if _awaits_erasure(key.table, holder_id):  # it may be restored, and then needs its value again
        free = stand_ins.displace
        given_up = sorted(key.parts, key=lambda part: stand_ins.cost_of(_column_of(part)))
    else:
        free = stand_ins.overwrite
        given_up = _fields_given_up(key, holder_id)
    for field in given_up:
        wanted = {getattr(row, field.attribute, None) for row in siblings}
        if free(holder_id, _column_of(field), wanted):
            return True
    return False


def _fields_given_up(key: Key, holder_id: UUID) -> list[fields.Field]:
    """Return the fields whose values a row no longer needs, since it is going or changing."""
    holder = db.session.identity_map.get(identity_key(references.model_of(key.table), holder_id))
    if holder is None:
        return []
    if holder in db.session.deleted:
        return key.parts
    return [field for field in key.parts if has_changed(holder, field)]


def _awaits_erasure(table: Table, row_id: UUID) -> bool:
    model = references.model_of(table)
    query = select(model.id).where(model.id == row_id)
    if db.session.scalar(query):
        return False
    with including_deleted():
        return db.session.scalar(query) is not None


def _refusal(key: Key, row: TenantModel, holder_id: UUID | None = None) -> Refusal:
    """Blame the last field that someone has entered, since it is the likeliest to be changed."""
    entered = [field for field in key.parts if field.is_writable] or key.parts
    changed = [field for field in entered if has_changed(row, field)] or entered
    place = lines.place_of(row, changed[-1].attribute)
    if holder_id and _awaits_erasure(key.table, holder_id):
        if can_be_in_trash(key.table):
            return Refusal(_("Something in the trash has this. Erase or restore that."), place)
        return Refusal(_("What had this is still being deleted. Try again in a moment."), place)
    if len(entered) == 1:
        return Refusal(taken(), place)
    labels = joined(", ", [field.label for field in entered])
    return Refusal(_("This combination is already in use: %(fields)s.", fields=labels), place)
