"""Records who did what in an organization, and reads that log.

An event is written in the transaction of the change that it describes, so neither exists without
the other. It stores its action's name and some details. The sentence is put together on reading,
in the reader's language.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple
from uuid import UUID, uuid4

from flask import current_app
from sqlalchemy import ColumnElement, Text, case, cast, or_, select, union_all
from sqlalchemy.orm import aliased

from app.domain import signals
from app.domain.changes import Changes
from app.domain.changes.values import translated_name
from app.domain.errors import DeclaredTwice
from app.domain.paging import Timeline, matching, timeline_of
from app.domain.text import UNPRINTABLE, fit, humanize
from app.i18n import _, english_or, localized, translate
from app.models import AuditEvent, Model, PlatformEvent, db, now, references
from app.tenancy import Actor, current_organization_id, organization_scope

EXPORT_BATCH = 1000

# A marker takes a stored English text, and returns it marked for translation if it can be.
Marker = Callable[[str], str]
Log = type[AuditEvent | PlatformEvent]


class Action(NamedTuple):
    """A kind of event. The function `action` declares one."""

    name: str
    sentence: str
    for_everyone: bool
    mark_detail: Marker = str
    mark_target: Marker = str

    @property
    def label(self) -> str:
        """Return a short text for a filter's list.

        In English it is made from the name. Only the sentence has translations, so in any other
        language that is shown, with an ellipsis for each placeholder.
        """

        def label_in(language: str) -> str:
            sentence = translate(self.sentence, language)
            if sentence == self.sentence:
                return self.name.replace(".", " ").replace("_", " ").capitalize()
            return "… " + re.sub(r"\{\w*\}", "…", sentence)

        return localized(label_in)


ACTIONS: dict[str, Action] = {}
PLATFORM_ACTIONS: dict[str, Action] = {}  # app.domain.platform_log declares these


def action(
    name: str, sentence: str, *, for_everyone: bool = False, words: Iterable[str] | Marker = ()
) -> Action:
    """Declare a kind of event, beside the code that records it. The name is stored, so keep it.

    The sentence follows the actor's name, and may hold {target} and any of the event's details.
    `for_everyone` shows the event on the dashboard of members who may not read the audit log.

    Details are stored in English. A detail that equals one of the marked `words` is shown
    translated. `words` can also be a `Marker`, which is then given the target's name too.
    """
    if name in ACTIONS:
        raise DeclaredTwice("audit action", name, ACTIONS[name].sentence, sentence)
    if callable(words):
        declared = Action(name, sentence, for_everyone, mark_detail=words, mark_target=words)
    else:
        declared = Action(name, sentence, for_everyone, mark_detail=_marker_of(words))
    ACTIONS[name] = declared
    return declared


def record(actor: Actor, action: Action, target: Model, name: str = "", **details: object) -> None:
    """Add an event to the open transaction. The target is called `name`, or else str(target).

    A detail is a text or a number. A list is joined with commas, and anything else becomes text.
    If the detail `changed` is what `assign` has returned, the old and new values are stored too.
    """
    if actor.is_staff:  # customers learn their name, and no more
        actor = replace(actor, email=None, ip_address=None)
    columns = describe(actor, action, target, name, details)
    event = AuditEvent(id=uuid4(), created_at=now(), **columns)
    event.target_table = target.__tablename__
    event.parent_id = references.parent_id_of(target)
    changed = details.get("changed")
    if isinstance(changed, Changes):
        event.changes = changed.as_json()
    db.session.add(event)
    signals.event_recorded.send(event)


def describe(
    actor: Actor, action: Action, target: Model, name: str, details: Mapping[str, object]
) -> dict[str, object]:
    """Return the values for an event's columns."""
    if target in db.session.new:
        db.session.flush()  # gives the target its id
    return {
        "action": action.name,
        "actor_kind": actor.kind,
        "actor_id": actor.id,
        "actor_name": fit(actor.logged_name, 255),
        "actor_email": actor.email,
        "target_id": target.id,
        "target_name": fit(name, 255) if name else name_of(target),
        "details": {key: _storable(value) for key, value in details.items()},
        "ip_address": actor.ip_address and fit(actor.ip_address, 45),
    }


def name_of(target: Model) -> str:
    """Return what an event calls a row."""
    return fit(str(target), 255)


@dataclass(frozen=True)
class Filter:
    """Says which events to show. A field that is left empty matches every event."""

    actor: str = ""  # a part of their name or address
    action: str = ""
    since: datetime | None = None
    before: datetime | None = None
    target_id: UUID | None = None
    text: str = ""  # a part of the name or address of the actor, or of what they acted on

    def on(self, log: Log) -> Iterator[ColumnElement[bool]]:
        """Yield the conditions for a query on this log."""
        yield _actor_matches(log, self.actor)
        yield matching(
            self.text, log.actor_name, log.actor_email, log.target_name, _target_email(log)
        )
        if self.action:
            yield log.action == self.action
        if self.target_id:
            yield log.target_id == self.target_id
        if self.since:
            yield log.created_at >= self.since
        if self.before:
            yield log.created_at < self.before


def search(
    actor: Actor, only: Filter, before: str = "", after: str = "", per_page: int = 50
) -> Timeline[AuditEvent]:
    """Return one page of the matching events, newest first."""
    actor.require("audit:view")
    return timeline_of(select(AuditEvent).where(*only.on(AuditEvent)), before, after, per_page)


def history(
    actor: Actor, row: Model, before: str = "", after: str = "", per_page: int = 50
) -> Timeline[AuditEvent]:
    """Return one page of the events about a row and about its children, newest first."""
    actor.require("audit:view")
    # With OR, the databases would sort all of the row's events, or read the whole log. This way
    # they merge two indexes, and stop when the page is full.
    own = select(AuditEvent).filter_by(target_id=row.id)
    of_children = select(AuditEvent).filter_by(parent_id=row.id)
    events = aliased(AuditEvent, union_all(own, of_children).subquery())
    return timeline_of(select(events), before, after, per_page)


def every(actor: Actor, only: Filter) -> Iterator[AuditEvent]:
    """Return all matching events, newest first, for a response that is streamed.

    Each batch is read in an app context of its own. So the iterator outlives the request's, and
    holds no connection while a slow client downloads.
    """
    actor.require("audit:view")
    new_app_context = current_app.app_context
    organization_id = current_organization_id()

    def read() -> Iterator[AuditEvent]:
        cursor: str | None = ""
        while cursor is not None:
            with new_app_context(), organization_scope(organization_id):
                batch = search(actor, only, before=cursor, per_page=EXPORT_BATCH)
            yield from batch.items
            cursor = batch.older

    return read()


def recent(actor: Actor, count: int) -> Sequence[AuditEvent]:
    """Return the latest events that the actor may know of."""
    query = select(AuditEvent)
    if not actor.can("audit:view"):
        shared = [action.name for action in ACTIONS.values() if action.for_everyone]
        query = query.where(or_(AuditEvent.action.in_(shared), AuditEvent.actor_id == actor.id))
    return timeline_of(query, per_page=count).items


def sentence(event: AuditEvent | PlatformEvent) -> str:
    """Say what the actor did, as in "renamed the project Sunset to Dusk"."""
    actions = ACTIONS if isinstance(event, AuditEvent) else PLATFORM_ACTIONS
    declared = actions.get(event.action)
    fallback = f"{event.action}: {event.target_name}"
    if declared is None:  # the code that recorded it has been removed since
        return _sentence_from_name(event) or fallback
    values: dict[str, object] = defaultdict(str)  # a detail that the event lacks is left blank
    for key, detail in event.details.items():
        is_number = isinstance(detail, int | float)
        values[key] = detail if is_number else translate(declared.mark_detail(as_text(detail)))
    values["target"] = translate(declared.mark_target(target_of(event)))
    try:
        return translate(declared.sentence).format_map(values)
    except (ValueError, LookupError, AttributeError, TypeError):
        return fallback  # the sentence asks for what this event does not have, as in {total:.2f}


def target_of(event: AuditEvent | PlatformEvent) -> str:
    """Return the name of the event's target, for its reader."""
    return translated_name(event.target_name, event.action.partition(".")[0])


def as_text(detail: object) -> str:
    """Turn a detail into text. Earlier releases stored whatever JSON can hold."""
    if detail is None:
        return ""
    if isinstance(detail, set | frozenset):
        return ", ".join(sorted(as_text(part) for part in detail))
    if isinstance(detail, list | tuple):
        return ", ".join(as_text(part) for part in detail)
    return UNPRINTABLE.sub("", str(detail))


def _sentence_from_name(event: AuditEvent | PlatformEvent) -> str | None:
    """Make up the sentence of an action that is named as the generator names them."""
    noun, _dot, verb = event.action.replace("_", " ").partition(".")
    target = target_of(event)
    if verb.startswith("marked "):
        state = humanize(verb.removeprefix("marked "))
        marked = _("marked %(target)s as “%(state)s”", target=target, state=state)
        return translate(marked)
    in_any_language = {
        "created": _("created %(target)s", target=target),
        "edited": _("edited %(target)s", target=target),
        "deleted": _("deleted %(target)s", target=target),
        "restored": _("restored %(target)s", target=target),
        "erased": _("erased %(target)s for good", target=target),
    }
    if verb not in in_any_language:
        return None
    if target.lower().startswith(f"{noun} "):  # as "Invoice 3" does
        return translate(in_any_language[verb])
    return translate(english_or(f"{verb} the {noun} {target}", in_any_language[verb]))


def _storable(detail: object) -> object:
    if isinstance(detail, int) or (isinstance(detail, float) and math.isfinite(detail)):
        return detail
    return as_text(detail)


def _marker_of(words: Iterable[str]) -> Marker:
    marked = {word: word for word in words}  # a plain text equals its marked form, and so finds it
    return lambda detail: marked.get(detail, detail)


def _actor_matches(log: Log, search: str) -> ColumnElement[bool]:
    """Match a whole address exactly if the log has it, so that ann@ does not find joann@."""
    is_their_address = log.actor_email == search.lower()
    if "@" in search and db.session.scalar(select(log.id).where(is_their_address).limit(1)):
        return is_their_address
    return matching(search, log.actor_name, log.actor_email)


def _target_email(log: Log) -> ColumnElement[str]:
    # PostgreSQL stores a NUL in JSON, but fails on reading any part of such a value.
    is_readable = ~cast(log.details, Text).contains("\\u0000", autoescape=True)
    return case((is_readable, log.details["email"].as_string()))
