"""Saves a row's lines from a list of entries. `add` and `assign` do that through this module.

The list that is given becomes the row's lines, in its order. Each entry is a dict of values. One
that has an "id" keeps that line, and sets only what it names. Any other entry makes a new line.
A refusal names an entry by its index, as in "lines.2.price".
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import selectinload

from app.domain.changes.values import lines_holding
from app.domain.errors import Refusal
from app.i18n import _, number
from app.models import Model, TenantModel, db, fields
from app.models.fields.line_items import MAX_LINES

Entry = Mapping[str, Any]
Lists = Mapping[str, Sequence[Entry]]  # by the name of the field

# The form names the id that a new line will get, so that it knows the line when it is sent twice.
NEW_ID = "new_id"


class UnknownLine(Refusal):
    """An entry has the id of a line that has been removed, or that never was this row's."""


def lists_in(model: type[Model], values: Mapping[str, Any]) -> Lists:
    """Return those of the values that are lists of lines."""
    return {name: values[name] for name in names_of(model) if name in values}


def without_lines(model: type[Model], values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the row's own values, without its lines and their versions."""
    others = dict(values)
    for name in names_of(model):
        others.pop(name, None)
        others.pop(f"{name}_version", None)
    return others


def names_of(model: type[Model]) -> list[str]:
    """Return the names of the model's fields that hold lines."""
    if not issubclass(model, TenantModel):
        return []
    return [field.name for field in fields.of(model).values() if field.kind == "lines"]


def reread(row: Model) -> None:
    """Load the row and all its lines as they are now, in as many queries for many as for one."""
    model = type(row)
    options = [selectinload(getattr(model, name)) for name in names_of(model)]
    query = select(model).where(model.id == row.id).options(*options)
    db.session.scalars(query.execution_options(populate_existing=True)).unique().all()


def refuse_if_changed(row: Model, values: Mapping[str, Any]) -> None:
    """Refuse if the values name a version, and the lines have changed since that was read."""
    for name in names_of(type(row)):
        version = f"{name}_version"
        if version in values and values[version] != getattr(row, version):
            raise Refusal(
                _("Someone has changed the lines since you read them. Read them again first.")
            )


def save(row: Any, values: Mapping[str, Any]) -> None:
    """Write any lines among the values. The row is new, or it has been locked and reread."""
    lists = lists_in(type(row), values)
    if not lists:
        return
    with db.session.no_autoflush:
        for name, entries in lists.items():
            _replace(row, fields.get(type(row), name), entries)
    db.session.flush()
    reread(row)  # what the database computes would otherwise take a query for each line


def place_of(row: Any, attribute: str) -> str:
    """Return what a refusal calls a row's field. For a line, that is like "lines.2.price"."""
    holding = lines_holding(type(row))
    return f"{holding.name}.{row.position}.{attribute}" if holding else attribute


def too_many() -> str:
    """Return the message for a list that is over the limit."""
    return _("There can be at most %(most)s lines.", most=number(MAX_LINES))


def _replace(row: TenantModel, field: fields.Field, entries: Sequence[Entry]) -> None:
    line_model: Any = field.target
    if len(entries) > MAX_LINES:
        raise Refusal(too_many(), field.name)
    present = getattr(row, field.name)
    _check_ids(field, entries, {line.id for line in present})
    _check_references(field, entries, present)

    _remove_unlisted(present, entries)
    by_id = {line.id: line for line in present}
    listed = []
    for entry in entries:
        line = by_id.get(entry.get("id") or entry.get(NEW_ID))
        if line is None:
            line = line_model(id=entry.get(NEW_ID))
        _set_values(line, entry)
        listed.append(line)
    setattr(row, field.name, listed)
    getattr(row, field.name).reorder()


def _remove_unlisted(present: list[TenantModel], entries: Sequence[Entry]) -> None:
    """Delete the lines that go before any is added, since a new one may take a unique value."""
    listed_ids = {entry.get("id") or entry.get(NEW_ID) for entry in entries}
    unlisted = [line for line in present if line.id not in listed_ids]
    for line in unlisted:
        db.session.delete(line)
    if unlisted:
        db.session.flush()


def _set_values(line: TenantModel, entry: Entry) -> None:
    for name, value in entry.items():
        if name in ("id", NEW_ID):
            continue
        if not fields.get(type(line), name).is_writable:
            raise TypeError(f"Nobody sets {name} of a {type(line).__name__}.")
        setattr(line, name, value)


def _check_ids(field: fields.Field, entries: Sequence[Entry], present_ids: set[object]) -> None:
    seen = set()
    for index, entry in enumerate(entries):
        line_id = entry.get("id")
        if line_id is None:
            continue
        place = f"{field.name}.{index}.id"
        if line_id not in present_ids:
            raise UnknownLine(_("There is no such line here. It may have been removed."), place)
        if line_id in seen:
            raise Refusal(_("This line is listed twice."), place)
        seen.add(line_id)


def _check_references(
    field: fields.Field, entries: Sequence[Entry], present: Sequence[TenantModel]
) -> None:
    """Refuse an id that is not one of the organization's rows. Each reference takes one query."""
    line_model: Any = field.target
    for reference in fields.of(line_model).values():
        if reference.kind != "ref" or reference.target is None:
            continue
        ids = [entry.get(reference.attribute) for entry in entries]
        held = {getattr(line, reference.attribute) for line in present}  # one may be hidden
        missing = _missing(reference.target, set(ids) - held)
        for index, row_id in enumerate(ids):
            if row_id in missing:
                place = f"{field.name}.{index}.{reference.attribute}"
                raise Refusal(_("There is nothing with this id."), place)


def _missing(model: type[TenantModel], ids: Iterable[object]) -> set[object]:
    wanted = {row_id for row_id in ids if row_id is not None}
    if not wanted:
        return wanted
    return wanted.difference(db.session.scalars(select(model.id).where(model.id.in_(wanted))))
