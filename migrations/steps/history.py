"""Keeps the history of rows readable when a table, a field or a choice gets another name.

An audit event names fields in `details["changed"]`, and holds their values in `changes`, in the
shapes of app/domain/changes/shapes.py. Events of earlier releases have only the names.
"""

import json
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any

import sqlalchemy as sa
from alembic import op

from migrations.steps import tables

BATCH_SIZE = 1000
KINDS_WITH_CHOICES = ("choice", "state")

EVENTS = sa.table(
    "audit_events",
    sa.column("id"),
    sa.column("action"),
    sa.column("target_id"),
    sa.column("details", sa.JSON()),
    sa.column("changes", sa.JSON()),
)

Change = dict[str, Any]


def rename_in_history(table: str, old: str, new: str) -> None:
    """Give a field its new name in past events. `rename_column` calls this for a column."""
    names = {old: new}
    # The history knows the column client_id as the field "client".
    if old.endswith("_id") and old.removesuffix("_id") not in tables.column_names(table):
        names[old.removesuffix("_id")] = new.removesuffix("_id")

    def rename(change: Change) -> None:
        if change["field"] in names:
            change["field"] = names[change["field"]]
            change.pop("label", None)  # the label may have gone with the name

    _edit_changes(table, rename)
    _rename_in_details(table, names)


def erase_from_history(table: str, field: str) -> None:
    """Delete a field's old and new values from past events. They still say that it has changed."""

    def erase(change: Change) -> None:
        if change["field"] in (field, field.removesuffix("_id")):
            for key in change.keys() - {"table", "field", "label"}:
                del change[key]

    _edit_changes(table, erase)


def rename_table(old: str, new: str) -> None:
    _edit_changes(old, lambda change: change.update(table=new))


def rename_choices(table: str, column: str, renamed: dict[str, str]) -> None:
    def rename(change: Change) -> None:
        if change["field"] == column and change.get("kind") in KINDS_WITH_CHOICES:
            for side in ("old", "new"):
                if isinstance(change.get(side), str):
                    change[side] = renamed.get(change[side], change[side])

    _edit_changes(table, rename)


def _edit_changes(table: str, edit: Callable[[Change], None]) -> None:
    """Call `edit` with each stored change to a field of the table, and store what it leaves."""
    if not _events_have("changes"):
        return

    def edited(stored: Any) -> Any:
        changes = deepcopy(stored)
        for change in _changes_in(changes):
            if change.get("table") == table and isinstance(change.get("field"), str):
                edit(change)
        return changes

    _rewrite("changes", edited, _mentions("changes", json.dumps(table)))


def _changes_in(stored: Any) -> Iterator[Change]:
    """Yield an event's changes, and those of its lines."""
    for change in _dicts_in(stored):
        yield change
        for line in _dicts_in(change.get("lines")):
            yield from _changes_in(line.get("changes"))


def _dicts_in(stored: Any) -> list[dict[str, Any]]:
    return [each for each in stored if isinstance(each, dict)] if isinstance(stored, list) else []


def _rename_in_details(table: str, names: dict[str, str]) -> None:
    """Rename a field in the lists of names, as in "title, tag_ids"."""
    if not _events_have("details") or not {"id", "organization_id"} <= set(
        tables.column_names(table)
    ):
        return

    def renamed(details: Any) -> Any:
        listed = details.get("changed") if isinstance(details, dict) else None
        if isinstance(listed, str):
            listed = listed.split(", ")
        if not isinstance(listed, list) or not any(str(name) in names for name in listed):
            return details
        return details | {"changed": ", ".join(names.get(str(name), str(name)) for name in listed)}

    has_a_name = sa.or_(*(_mentions("details", json.dumps(name).strip('"')) for name in names))
    _rewrite("details", renamed, has_a_name, _is_about_a_row_of(table))


def _is_about_a_row_of(table: str) -> sa.ColumnElement[bool]:
    """Return the condition that an event is about one of the table's rows, even a deleted one."""
    row_ids = sa.select(sa.table(table, sa.column("id")).c.id)
    others = EVENTS.alias()
    # Each model has an action such as ticket.edited to itself. That finds its deleted rows.
    own_actions = sa.select(others.c.action).where(
        others.c.target_id.in_(row_ids), others.c.action.endswith(".edited")
    )
    return EVENTS.c.target_id.in_(row_ids) | EVENTS.c.action.in_(own_actions)


def _mentions(column: str, text: str) -> sa.ColumnElement[bool]:
    return sa.cast(EVENTS.c[column], sa.Text).contains(text, autoescape=True)


def _rewrite(column: str, edited: Callable[[Any], Any], *where: sa.ColumnElement[bool]) -> None:
    """Replace a JSON column of the matching events with what `edited` makes of it."""
    connection = op.get_bind()
    update = EVENTS.update().where(EVENTS.c.id == sa.bindparam("event_id"))
    ids = connection.scalars(sa.select(EVENTS.c.id).where(*where)).all()
    for start in range(0, len(ids), BATCH_SIZE):
        is_in_batch = EVENTS.c.id.in_(ids[start : start + BATCH_SIZE])
        batch = connection.execute(sa.select(EVENTS.c.id, EVENTS.c[column]).where(is_in_batch))
        rows = []
        for event_id, before in batch.all():
            after = edited(before)
            if after != before:
                rows.append({"event_id": event_id, column: after})
        if rows:
            connection.execute(update, rows)


def _events_have(column: str) -> bool:
    """Say whether events have this column yet. A product's migration may run before the kit's."""
    return tables.inspector().has_table(EVENTS.name) and column in tables.column_names(EVENTS.name)
