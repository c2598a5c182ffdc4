"""Works out what a change has done to a row, with the old and new values, for its history.

    before = Snapshot(invoice, ["status"])  # once the row is locked
    invoice.status = "sent"
    audit.record(actor, SENT, invoice, changed=before.changes())

`assign` does this for the fields that it sets. docs/history.md is the manual.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from app.domain.changes import passages
from app.domain.changes.shapes import Change, LineChange, Named, Value
from app.domain.changes.values import find_field, has_history, named, value_of
from app.models import Model, db, fields

__all__ = ["Changes", "Snapshot", "combined", "of_field"]

MAX_WHOLE_TEXT = 200  # of a longer text, only the passages that differ are stored


class Changes(str):
    """The names of the changed fields, as in "title, tag_ids", which also carries their values.

    Changing the text in any way leaves a plain string, so join two of them with `combined`.
    """

    by_name: Mapping[str, Change]

    @classmethod
    def of(cls, by_name: Mapping[str, Change]) -> "Changes":
        changes = cls(", ".join(by_name))
        changes.by_name = by_name
        return changes

    def as_json(self) -> list[dict[str, Any]]:
        return [change.model_dump(exclude_defaults=True) for change in self.by_name.values()]


class Snapshot:
    """Remembers some of a row's fields, so that it can tell later how they have changed.

    Take it after `lock`, which rereads the row. An earlier reading may be out of date.
    """

    def __init__(self, row: Model, names: Iterable[str]) -> None:
        self.row = row
        self.before = {name: _read(row, name) for name in names}

    def changes(self) -> Changes:
        """Return the fields that differ now. Like any text, the result is false if it is empty."""
        found = {}
        for name, old in self.before.items():
            new = _read(self.row, name)
            if old.compared != new.compared:
                found[name] = _describe(type(self.row), name, old.recorded, new.recorded)
        return Changes.of(found)


def combined(*parts: Changes) -> Changes:
    """Join the changes of different fields of one row, for one event."""
    by_name: dict[str, Change] = {}
    for part in parts:
        by_name |= part.by_name
    return Changes.of(by_name)


def of_field(model: type[Model], name: str, **what_happened: Any) -> Change:
    """Return a field's `Change`. It holds what has happened only if the field has a history."""
    field = find_field(model, name)
    table = model.__tablename__
    if field is None:
        return Change(table=table, field=name)
    label = "".join(field.label)  # the English, without its translations
    if not has_history(field):
        return Change(table=table, field=field.name, label=label)
    return Change(table=table, field=field.name, label=label, kind=field.kind, **what_happened)


class _Reading(NamedTuple):
    compared: object  # tells whether the field has changed
    recorded: Any = None  # what the history may keep of it


class _Line(NamedTuple):
    name: str
    readings: dict[str, _Reading]


def _read(row: Model, name: str) -> _Reading:
    field = find_field(type(row), name)
    # A flush would write a row that the caller has not finished, or has yet to check.
    with db.session.no_autoflush:
        if field and field.kind == "lines":
            return _read_lines(getattr(row, field.name))
        value = getattr(row, name)
        if isinstance(value, list):  # a relationship's list may be changed in place
            value = list(value)
        if field is None or not has_history(field):
            return _Reading(value)
        if field.kind == "refs":
            listed = {each.id: named(each) for each in getattr(row, field.name)}
            return _Reading(set(listed), listed)
        return _Reading(value, value_of(row, field))


def _read_lines(lines: Iterable[Any]) -> _Reading:
    """Read each line. The objects themselves tell lines apart, since a new one has no id yet."""
    compared = []
    recorded = {}
    for line in lines:
        readings = {name: _read(line, name) for name in _names_to_read(type(line))}
        compared.append((line, [reading.compared for reading in readings.values()]))
        recorded[line] = _Line(named(line).name, readings)
    return _Reading(compared, recorded)


def _names_to_read(line_model: Any) -> list[str]:
    """Return the attributes that someone can set on a line."""
    return [field.attribute for field in fields.of(line_model).values() if field.is_writable]


def _describe(model: type[Model], name: str, old: Any, new: Any) -> Change:
    kind = of_field(model, name).kind
    if kind == "lines":
        return of_field(model, name, **_compare_lines(old, new))
    if kind == "refs":
        return of_field(model, name, added=_only_in(new, old), removed=_only_in(old, new))
    if _is_long(old) or _is_long(new):
        found, left_out = passages.between(str(old or ""), str(new or ""))
        return of_field(model, name, passages=found, passages_left_out=left_out)
    return of_field(model, name, old=old, new=new)


def _is_long(value: Value) -> bool:
    return isinstance(value, str) and len(value) > MAX_WHOLE_TEXT


def _only_in(these: Mapping[Any, Named] | None, those: Mapping[Any, Named] | None) -> list[Named]:
    return [row for row_id, row in (these or {}).items() if row_id not in (those or {})]


def _compare_lines(old: Mapping[Any, _Line], new: Mapping[Any, _Line]) -> dict[str, object]:
    lines = []
    for line, now in new.items():
        if line not in old:
            values = _compare_line(type(line), None, now)
            lines.append(LineChange(what="added", name=now.name, changes=values))
        elif values := _compare_line(type(line), old[line], now):
            lines.append(LineChange(what="changed", name=now.name, changes=values))
    for line, then in old.items():
        if line not in new:
            values = _compare_line(type(line), then, None)
            lines.append(LineChange(what="removed", name=then.name, changes=values))
    old_order = [line for line in old if line in new]
    new_order = [line for line in new if line in old]
    return {"lines": lines, "is_reordered": old_order != new_order}


def _compare_line(model: Any, then: _Line | None, now: _Line | None) -> list[Change]:
    """Compare a line's fields. A line that has been added or removed is compared with nothing."""
    found = []
    for name in _names_to_read(model):
        old = then.readings[name] if then else _Reading(None)
        new = now.readings[name] if now else _Reading(None)
        if old.compared != new.compared:
            found.append(_describe(model, name, old.recorded, new.recorded))
    return found
