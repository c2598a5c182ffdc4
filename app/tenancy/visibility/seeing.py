"""Sets whose eyes the code sees with. The gate and the worker do that for requests and tasks."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any
from uuid import UUID

from sqlalchemy import select

from app.models import Membership, db
from app.models.readers import (
    Person,
    Reader,
    Sight,
    active_person,
    current_reader,
    follow_scope,
    including_hidden,
)
from app.models.tenant import IsolationError, active_scope
from app.tenancy import memory
from app.tenancy.actors import Actor, find_role
from app.tenancy.visibility import guard, tables

log = logging.getLogger(__name__)


def seeing_everything(reason: str) -> AbstractContextManager[None]:
    """See every row of the organization for one block. Say why, for whoever reviews the code."""
    if not reason.strip():
        raise IsolationError("seeing_everything needs a reason.")
    log.debug("Seeing every row: %s", reason)
    return _seeing_as(None)


def seeing_as(who: Actor | Membership) -> AbstractContextManager[None]:
    """See only what this actor or member sees, for one block. The app itself sees everything."""
    if isinstance(who, Membership):
        return _seeing_as(Person("user", who.user_id, _find_reader))
    if who.kind == "system":
        return seeing_everything(who.name)
    person = Person(who.kind, who.id, _find_reader)
    scope = active_scope.get()
    if isinstance(scope, UUID) and who.kind != "visitor":  # the actor's role is for this one
        person.readers[scope] = _reader_with(person, tables.sight_of(who.role))
    return _seeing_as(person)


def seeing_as_user(user_id: UUID) -> AbstractContextManager[None]:
    """Outside an organization, see what this user sees in each one that the block enters."""
    return _seeing_as(Person("user", user_id, _find_reader))


def remember() -> dict[str, Any] | None:
    """Return the present person as JSON, without their rights. It is None if there is nobody."""
    person = active_person.get()
    if person is None or not isinstance(active_scope.get(), UUID):
        return None
    reader = current_reader()
    # A visitor has no other claim to a private row than the one that their request has shown.
    in_hand = reader.in_hand if reader and person.kind == "visitor" else {}
    return {
        "kind": person.kind,
        "id": str(person.id) if person.id else None,
        "is_guest": bool(reader and reader.sight.is_guest),
        "in_hand": {name: str(row_id) for name, row_id in in_hand.items()},
    }


def seeing_as_remembered(remembered: Mapping[str, Any]) -> AbstractContextManager[None]:
    """See what that person sees by now. A guest who has left since gains nothing by that."""

    def find_reader(person: Person) -> Reader | None:
        reader = _find_reader(person, was_guest=remembered["is_guest"])
        if reader:
            reader.in_hand = {name: UUID(each) for name, each in remembered["in_hand"].items()}
        return reader

    person_id = UUID(remembered["id"]) if remembered["id"] else None
    return _seeing_as(Person(remembered["kind"], person_id, find_reader))


@contextmanager
def _seeing_as(person: Person | None) -> Iterator[None]:
    """`session.get` and loaded relationships answer from memory, so the session has to follow."""
    session = db.session()
    outer = current_reader()
    if outer or (person and (session.new or session.dirty or session.deleted)):
        session.flush()  # pending rows are written as whoever has made them
    block = active_person.open(person, lends=person is not None)
    inner = None
    outer_rows = set(session)
    put_aside = []
    try:
        follow_scope()
        inner = current_reader()
        if outer or inner:
            guard.forget_related(session, outer)
            put_aside = guard.expunge_hidden(session)
        yield
        if (outer or inner) and active_person.is_open(block):
            session.flush()
    finally:
        # If the block is not open, a generator is ending late, and the session is no longer ours.
        if active_person.is_open(block):
            active_person.close(block)
            if outer:
                memory.forget_hidden(session, outer, kept=outer_rows)
            if inner:
                memory.put_back(session, put_aside)
                guard.forget_related(session, inner)


def _find_reader(person: Person, was_guest: bool = False) -> Reader | None:
    if person.kind == "visitor":
        return _reader_with(person, tables.sight_of_visitor())
    role = find_role(person.kind, person.id)
    return _reader_with(person, tables.sight_of(role) if role else Sight(was_guest, frozenset()))


def _reader_with(person: Person, sight: Sight) -> Reader | None:
    hidden = tables.hidden_from(sight)
    if not hidden:
        return None
    member_id = None
    if person.kind == "user":
        with including_hidden():
            member_id = db.session.scalar(select(Membership.id).filter_by(user_id=person.id))
    return Reader(sight, hidden, member_id)
