"""Remembers the texts of unique columns while many rows are saved, so that no check reads them all.

"Acme" and "ACME" count as the same, and no index finds one by the other on both databases. So
saving one row reads its whole column, and saving many would take time by the square. Whoever stores
a text in such a column advances the column's counter, which shows when the memory is out of date.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from typing import Any
from uuid import UUID

from sqlalchemy import Column, Executable, Table, bindparam, false, func, select, update

from app.models import db
from app.models.columns import SequenceCounter
from app.models.engine import upsert
from app.tenancy import current_organization_id

Place = tuple[UUID, Column[Any]]  # one organization's part of a column


@dataclass
class _Memory:
    """Every text that a column has. A text that has gone since does no harm."""

    # By the hash of a text in lower case, which takes less room than that text.
    spellings: dict[int, tuple[str, ...]] | None = None
    # The counter as `catch_up` has left it. With one, nobody else can write until the commit.
    version: int | None = None

    def add(self, text: str) -> None:
        if self.spellings is not None:
            folded = hash(text.lower())
            known = self.spellings.get(folded, ())
            if text not in known:
                self.spellings[folded] = (*known, text)


_memories: ContextVar[dict[Place, _Memory] | None] = ContextVar("unique_texts", default=None)


@contextmanager
def remembered() -> Iterator[None]:
    """Keep the texts in memory. Every transaction in the block must begin with `catch_up`."""
    token = _memories.set({})
    try:
        yield
    finally:
        _memories.reset(token)


def catch_up() -> None:
    """Lock the columns that the block has met, and read again those that others have changed."""
    memories = _memories.get() or {}
    organization_id = current_organization_id()
    columns = [column for owner, column in memories if owner == organization_id]
    for column in sorted(columns, key=str):
        place = (organization_id, column)
        lock(column.table, organization_id)
        memory = memories[place]
        version = _advance_counter(place)
        if memory.version != version - 1:
            _read(memory, place)
        memory.version = version


def lock(table: Table, organization_id: UUID) -> None:
    """Wait until no other transaction is changing the organization's keys in this table."""
    # Any write takes SQLite's one lock, even one that finds no row.
    db.session.execute(_write_of_nothing(table))
    if db.engine.dialect.name == "postgresql":
        digest = sha256(organization_id.bytes + table.name.encode()).digest()
        db.session.execute(select(func.pg_advisory_xact_lock(int.from_bytes(digest[:7]))))


def is_held(place: Place) -> bool:
    """Say whether `catch_up` has locked the column for this transaction, and knows its texts."""
    memory = (_memories.get() or {}).get(place)
    return memory is not None and memory.version is not None


def spellings_of(place: Place, text: str) -> tuple[str, ...] | None:
    """Return each way in which the column may spell the text, or None outside `remembered`.

    Unless the column `is_held`, the answer may lack what others have stored lately.
    """
    memories = _memories.get()
    if memories is None:
        return None
    memory = memories.setdefault(place, _Memory())
    if memory.spellings is None:
        _read(memory, place)
    return (memory.spellings or {}).get(hash(text.lower()), ())


def note(place: Place, text: str) -> None:
    """Say that the column is about to get this text. The caller has its table's `lock`."""
    if not is_held(place):
        _advance_counter(place)
    memories = _memories.get()
    if memories is not None:
        memories.setdefault(place, _Memory()).add(text)


def _read(memory: _Memory, place: Place) -> None:
    organization_id, column = place
    texts = select(column).where(
        column.table.c.organization_id == organization_id, column.is_not(None)
    )
    memory.spellings = {}
    for text in db.session.scalars(texts.execution_options(yield_per=5000)):
        memory.add(text)


def _advance_counter(place: Place) -> int:
    organization_id, column = place
    values = {"owner": organization_id, "counted": f"{column.table.name}.{column.name}"}
    advance = _statement_to_advance(db.engine.dialect.name)
    return int(db.session.connection().execute(advance, values).scalar_one())


@cache
def _statement_to_advance(dialect: str) -> Executable:
    """The argument is only the cache's key, since each database has an `upsert` of its own."""
    first = upsert(SequenceCounter).values(
        organization_id=bindparam("owner"), name=bindparam("counted"), last=1
    )
    advance = first.on_conflict_do_update(
        index_elements=["organization_id", "name"], set_={"last": SequenceCounter.last + 1}
    )
    return advance.returning(SequenceCounter.last)


@cache
def _write_of_nothing(table: Table) -> Executable:
    return update(table).where(false()).values(created_at=table.c.created_at)
