"""The audit log. An event is written in the transaction of the change that it tells of."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import or_, select

from app.domain.paging import timeline_of
from app.domain.text import fit
from app.models import AuditEvent, Model, db
from app.tenancy import Actor


class Action(NamedTuple):
    name: str
    sentence: str
    for_everyone: bool


ACTIONS: dict[str, Action] = {}


def action(name: str, sentence: str, *, for_everyone: bool = False) -> Action:
    """Declare a kind of event, beside the code that records it.

    The sentence follows the actor's name, and may hold {target} and any of the event's details.
    `for_everyone` shows it on the dashboard of members who may not read the audit log.
    """
    ACTIONS[name] = Action(name, sentence, for_everyone)
    return ACTIONS[name]


def record(actor: Actor, action: Action, target: Model, name: str, **details: str) -> None:
    """Add the event to the open transaction. `name` is what the target is called right now."""
    if target in db.session.new:
        db.session.flush()  # gives it its id
    event = AuditEvent(
        action=action.name,
        actor_kind=actor.kind,
        actor_id=actor.id,
        actor_name=fit(actor.name, 255),
        actor_email=actor.email,
        target_id=target.id,
        target_name=fit(name, 255),
        details=details,
        ip_address=actor.ip_address and fit(actor.ip_address, 45),
    )
    db.session.add(event)


def sentence(event: AuditEvent) -> str:
    """What the actor did, as in "renamed the image Sunset to Dusk"."""
    known = ACTIONS.get(event.action)  # the code that recorded it may have been removed since
    if known is None:
        return f"{event.action}: {event.target_name}"
    return known.sentence.format_map(defaultdict(str, event.details, target=event.target_name))


def recent(actor: Actor, count: int) -> Sequence[AuditEvent]:
    """The latest events that the actor may know of."""
    query = select(AuditEvent)
    if not actor.can("audit:view"):
        shared = [action.name for action in ACTIONS.values() if action.for_everyone]
        query = query.where(or_(AuditEvent.action.in_(shared), AuditEvent.actor_id == actor.id))
    return timeline_of(query, per_page=count).items
