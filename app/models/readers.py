"""Who is reading: the person for whom a request or a task runs, and what they may see.

Only app/tenancy sets these. With no reader, as in a command or a job, every row in scope is seen.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple
from uuid import UUID

from sqlalchemy import Table

from app.models.blocks import BlockVar
from app.models.tenant import active_scope


class Sight(NamedTuple):
    """All that a role has to say about who sees which row."""

    is_guest: bool
    permissions: frozenset[str]  # only those that a declaration or a resource asks for


@dataclass(eq=False)
class Reader:
    """Someone from whom some of one organization's rows may be hidden."""

    sight: Sight
    tables: frozenset[Table]  # those of which they may not see every row
    member_id: UUID | None
    # One row of each table, which they have just written or have opened by a secret link. They go
    # on seeing it, so that a request can finish its answer about a row that it has handed away.
    in_hand: dict[str, UUID] = field(default_factory=dict)


@dataclass(eq=False)
class Person:
    """Whom the code runs for. In each organization they are another reader, or see everything."""

    kind: str  # as an actor's
    id: UUID | None
    find_reader: Callable[["Person"], Reader | None]  # for the organization in scope
    readers: dict[UUID, Reader | None] = field(default_factory=dict)


active_person: BlockVar[Person | None] = BlockVar("active_person", default=None)


def current_reader() -> Reader | None:
    """Return None if every row in scope is seen."""
    person = active_person.get()
    scope = active_scope.get()
    return person.readers.get(scope) if person and isinstance(scope, UUID) else None


def follow_scope() -> None:
    """Find out what the person may see in a scope that has just been entered."""
    person = active_person.get()
    scope = active_scope.get()
    if person and isinstance(scope, UUID) and scope not in person.readers:
        person.readers[scope] = person.find_reader(person)


def may_be_hidden(table: Table) -> bool:
    """Say whether the present reader may miss some of the table's rows."""
    reader = current_reader()
    return reader is not None and table in reader.tables


@contextmanager
def including_hidden() -> Iterator[None]:
    """Let the kit's own rules count rows, or read their ids, whoever is reading.

    A row that is loaded here stays in the session. To load rows, use `seeing_everything`.
    """
    block = active_person.open(None, lends=False)
    try:
        yield
    finally:
        active_person.close(block)
