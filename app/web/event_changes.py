"""Shows the changes that an audit event has stored, in the reader's language and zone.

A value is shown by the kind that was stored with it, so it still reads after its field has been
dropped or retyped. Whatever cannot be read is left out, or shown as plain text.
"""

import json
import re
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from uuid import UUID

from flask import g
from pydantic import TypeAdapter, ValidationError

from app.domain import audit
from app.domain.changes.shapes import Amount, Change, Named, Value
from app.domain.changes.values import find_field, has_history, translated_name
from app.domain.text import humanize, snake_case
from app.i18n import joined, looked_up, money, number
from app.models import AuditEvent, Base, Model, PlatformEvent, TenantModel, references
from app.models.erasures import including_deleted
from app.models.fields import Field
from app.models.readers import may_be_hidden
from app.models.stored_files import StoredFile
from app.tenancy import current_actor, visibility
from app.web.values import HIDDEN, display

NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,8})?")
STORED_CHANGES = TypeAdapter(list[Change])


def changed_fields(event: AuditEvent | PlatformEvent) -> str:
    """Label the fields that an event has changed, as in "Due date, Tags", without their values."""
    labels = [field_label(change) for change in _stored_changes(event)]
    return joined(", ", labels or _labels_from_details(event))


def changed_values(event: AuditEvent | PlatformEvent, row: Model | None = None) -> list[Change]:
    """Return an event's changes, if it has values that this reader may see, or else nothing.

    `row` is the row whose page is being shown. The values of any other row are shown only if the
    action is `for_everyone`, since a view of the product may hide that row from this reader.
    """
    if not isinstance(event, AuditEvent):
        return []
    actor = current_actor()
    if actor.is_staff or not actor.can("audit:view"):
        return []
    action = audit.ACTIONS.get(event.action)
    is_about_this_row = row is not None and event.target_id == row.id
    if not is_about_this_row and not (action and action.for_everyone):
        return []
    changes = [_as_allowed_now(change) for change in _stored_changes(event)]
    return changes if any(change.kind for change in changes) else []


def field_label(change: Change) -> str:
    """Return the field's present label. A field that has gone keeps the one that it had."""
    field = _present_field(change)
    return field.label if field else looked_up(change.label) or _label_from_name(change.field)


def recorded_value(value: Value, change: Change) -> str:
    """Show one of a change's values."""
    if isinstance(value, Named):
        return display(_name_of_row(value, change) or None)
    if isinstance(value, Amount):
        return _amount(value)
    if isinstance(value, str) and value:
        with suppress(ValueError, OverflowError):
            return _from_text(value, change.kind)
    if type(value) is int:
        field = _present_field(change)
        if field and field.has_total:  # any other may be a year, as on the row's page
            return number(value)
    return display(None if value == "" else value)


def on_one_line(text: str) -> str:
    """Show each line break as a sign, which takes no height and can be struck out."""
    return re.sub(r"\r?\n", "↵ ", text)


def _name_of_row(row: Named, change: Change) -> str:
    field = _present_field(change)
    if field is None or field.target is None:
        return row.name
    if _is_hidden(field.target, row.id):
        return HIDDEN
    return translated_name(row.name, snake_case(field.target.__name__))


def _is_hidden(model: type[TenantModel], row_id: str) -> bool:
    """A private row that has been erased stays hidden. Each request asks about a row once."""
    table = references.table_of(model)
    if model is StoredFile or not may_be_hidden(table):
        return False
    known = g.setdefault("hidden_in_history", {})
    if row_id not in known:
        with including_deleted():
            known[row_id] = not (row_id and visibility.is_seen(model, UUID(row_id)))
    return bool(known[row_id])


def _from_text(text: str, kind: str) -> str:
    if kind in ("choice", "state"):
        return humanize(text)
    if kind == "date":
        return display(date.fromisoformat(text))
    if kind == "datetime":
        return display(datetime.fromisoformat(text))
    if kind == "decimal" and NUMBER.fullmatch(text):
        return number(Decimal(text))
    return display(on_one_line(text))


def _amount(value: Amount) -> str:
    if NUMBER.fullmatch(value.amount) and re.fullmatch(r"[A-Z]{3}", value.currency):
        return money(Decimal(value.amount), value.currency)
    return f"{value.amount} {value.currency}"


def _stored_changes(event: AuditEvent | PlatformEvent) -> list[Change]:
    if not isinstance(event, AuditEvent) or not event.changes:
        return []
    try:
        # Read as JSON, half of a character is refused too. No page could be sent with one in it.
        return STORED_CHANGES.validate_json(json.dumps(event.changes))
    except ValidationError:
        return []


def _as_allowed_now(change: Change) -> Change:
    """Take away the values of a field that has since become a secret, or lost its history."""
    field = _present_field(change)
    if field and not has_history(field):
        return Change(table=change.table, field=change.field)
    for line in change.lines:
        line.changes = [_as_allowed_now(each) for each in line.changes]
    return change


def _present_field(change: Change) -> Field | None:
    return _field_named(change.table, change.field)


@cache
def _field_named(table: str, name: str) -> Field | None:
    """Look for a field once. An edit of many lines has thousands of changes to the same few."""
    for mapper in Base.registry.mappers:
        is_its_model = mapper.local_table.description == table
        if is_its_model and (field := find_field(mapper.class_, name)):
            return field
    return None


def _labels_from_details(event: AuditEvent | PlatformEvent) -> list[str]:
    """Label a plain list of names, which is all that the events of earlier releases have."""
    names = audit.as_text(event.details.get("changed"))
    if not names:
        return []
    model = _model_of_action(event.action)
    labels = []
    for name in names.split(", "):
        field = find_field(model, name) if model else None
        labels.append(field.label if field else _label_from_name(name))
    return labels


def _model_of_action(action: str) -> type[Model] | None:
    """Return the model that an action is named after, as time_entry.edited is after TimeEntry."""
    noun = action.partition(".")[0]
    for mapper in Base.registry.mappers:
        if snake_case(mapper.class_.__name__) == noun:
            return mapper.class_
    return None


def _label_from_name(name: str) -> str:
    """Turn due_date into "Due date", and tag_ids into "Tags"."""
    return humanize(re.sub(r"_id(s?)$", r"\1", name))
