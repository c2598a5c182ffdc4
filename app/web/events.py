"""Puts audit events into words, for the audit log, the dashboard and a row's history."""

import re
from typing import Any

from flask import Flask
from markupsafe import escape

from app.domain import audit
from app.domain.paging import Timeline
from app.i18n import _, translate
from app.models import AuditEvent, Model, PlatformEvent
from app.tenancy import current_actor
from app.tenancy.actors import translated_name
from app.web import event_changes
from app.web.forms import argument
from app.web.values import display

EVENTS_IN_A_HISTORY = 10


def init_app(app: Flask) -> None:
    app.jinja_env.globals.update(history_of=history_of)
    app.jinja_env.filters.update(
        actor_name=actor_name,
        changed_fields=event_changes.changed_fields,
        changed_values=event_changes.changed_values,
        field_label=event_changes.field_label,
        on_one_line=event_changes.on_one_line,
        recorded_value=event_changes.recorded_value,
        sentence=sentence,
        sentence_in_history=sentence_in_history,
    )


def history_of(row: Model) -> Timeline[AuditEvent]:
    """Return the page of a row's history that the URL asks for."""
    before = argument("before")
    after = argument("after")
    return audit.history(current_actor(), row, before, after, EVENTS_IN_A_HISTORY)


def actor_name(event: AuditEvent | PlatformEvent) -> str:
    """Name who has acted. Some stored names have English words in them, which this translates."""
    return translated_name(event.actor_name, event.actor_kind)


def sentence(event: AuditEvent | PlatformEvent) -> str:
    """Say what has happened in an event, to follow the actor's name."""
    return _with_name_isolated(audit.sentence(event), audit.target_of(event))


def sentence_in_history(event: AuditEvent, row: Any) -> str:
    """Say what has happened, on the page of a row: name a child, but not the row once more."""
    if event.target_id != row.id:
        return _about_a_child(event)
    is_renamed_since = event.target_name != audit.name_of(row)
    if is_renamed_since and not event_changes.changed_values(event, row):
        return sentence(event)  # nothing else tells what the row was called then
    return _without_name(event) or sentence(event)


def _about_a_child(event: AuditEvent) -> str:
    text = audit.sentence(event)
    name = audit.target_of(event)
    return _with_name_isolated(text if name in text else f"{text} ({name})", name)


def _without_name(event: AuditEvent) -> str | None:
    """Return a shorter sentence for the actions that the generator declares, or else None."""
    action = audit.ACTIONS.get(event.action)
    if action is None or _placeholders(action.sentence) != {"target"}:
        return None
    verb = action.name.rpartition(".")[2]
    if not action.sentence.startswith(verb.partition("_")[0]):  # the owner has reworded it
        return None
    if verb == "created":
        return _("created this")
    if verb == "edited":
        return _("edited this")
    if verb.startswith("marked_") and action.sentence.startswith("marked {target}"):
        return translate(action.sentence).replace("{target}", translate(_("this")))
    return None


def _placeholders(template: str) -> set[str]:
    return set(re.findall(r"\{(.*?)\}", template))


def _with_name_isolated(text: str, name: str) -> str:
    """Set a right-to-left name apart from the sentence around it, or its halves would swap."""
    shown = display(name)
    return text if shown == name else escape(shown).join(text.split(name))
