"""Lets a feature keep organizations in databases of their own, each with the same schema.

`db.session` and `db.engine` lead to one database at a time. Each request and each task begins in
its own, and `organization_scope` goes to the organization's, so most code needs nothing from here.
`across_organizations` sees only the present database: `run_in_each` visits them all.

Until a feature calls `register_others`, there is only the main database, which is written as None.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from uuid import UUID

from click import ClickException
from flask import Flask, current_app
from sqlalchemy import Connection, event
from sqlalchemy.exc import DontWrapMixin
from sqlalchemy.orm import InstrumentedAttribute, Session, SessionTransaction

from app.models.base import db
from app.models.blocks import BlockVar
from app.models.chosen_database import Database as Database
from app.models.chosen_database import chosen
from app.models.chosen_database import present as present
from app.models.organizations import Organization

MAX_HELD = 32
# The feature puts this key in the `info` of a connection whose open transaction has written.
HAS_WRITTEN = "has_written"

# While this is true, a query in the main database leaves out the organizations that are elsewhere.
are_others_hidden = BlockVar("are_others_hidden", default=False)


class Closed(DontWrapMixin, ClickException):
    """An organization's database cannot be used for now. Pages and the API answer with a 503."""


@dataclass(frozen=True)
class Others:
    """The functions that do the work of those below with the same names."""

    others: Callable[[], list[Database]]
    of_organization: Callable[[UUID], Database | None]
    with_account: Callable[[str, bool], list[Database | None]]
    organization_with: Callable[[str, str], UUID | None]
    member_counts: Callable[[Collection[UUID]], dict[UUID, int]]
    with_due_tasks: Callable[[], dict[Database, set[int]]]


def register_others(app: Flask, answers: Others) -> None:
    app.extensions["other_databases"] = answers


@contextmanager
def using(database: Database | None) -> Iterator[None]:
    """Work in this database. A `transaction()` around the block commits it too.

    Such a transaction commits one database after the other, so a crash can come between them.
    """
    outer = present()
    if database == outer:
        yield
        return

    session = db.session()
    session.flush()
    _let_go_if_many(session)
    # The caller may have found the organization in the main database, and go on to change it.
    carried_id = database.organization_id if database and not outer else None
    outer_rows = _set_aside(session, but=carried_id)
    session.expire_all()
    block = chosen.open(database)
    try:
        yield
        if chosen.is_open(block):
            session.flush()
    finally:
        # If the block is not open, a generator is ending late, and the session is no longer ours.
        if chosen.is_open(block):
            _set_aside(session, but=carried_id)
            chosen.close(block)
            session.add_all(outer_rows)


def run_in_each(work: Callable[[], object]) -> None:
    """Call a function in the main database, and then in each of the others. It has to commit.

    A failure in one of the others does not stop the rest. They are reported together at the end.
    """
    with using(None), hiding_others():
        work()
    failures = []
    for database in others():
        try:
            with using(database):
                work()
        except Exception as error:
            cause = getattr(error, "orig", error)  # the driver's own words, without the SQL
            failures.append(f"\n  {database.slug}: {cause}")
        db.session.close()
    if failures:
        raise ClickException(f"It has failed in the databases of:{''.join(failures)}")


@contextmanager
def hiding_others() -> Iterator[None]:
    """For work that is done in each database, so that it comes to no organization twice."""
    block = are_others_hidden.open(True)
    try:
        yield
    finally:
        are_others_hidden.close(block)


def base_url() -> str:
    """Return the origin at which the users of the present database sign in."""
    database = present()
    return database.base_url if database else str(current_app.config["BASE_URL"])


def storage_url() -> str:
    database = present()
    return database.storage_url if database else str(current_app.config["STORAGE_URL"])


def in_main() -> dict[str, Any]:
    """Return the `bind_arguments` that send one query for columns to the main database."""
    return {"bind": db.main_engine}


def others() -> list[Database]:
    """Return every database but the main one, even those that are closed."""
    answers = _answers()
    return answers.others() if answers else []


def of_organization(organization_id: UUID) -> Database | None:
    """Return the database that has the organization's rows, or raise `Closed` during a move."""
    answers = _answers()
    return answers.of_organization(organization_id) if answers else None


def with_account(email: str, *, only_confirmed: bool = False) -> list[Database | None]:
    """Return the databases, other than the present one, in which the address has an account."""
    answers = _answers()
    return answers.with_account(email, only_confirmed) if answers else []


def organization_with(column: InstrumentedAttribute[Any], value: str) -> UUID | None:
    """Return the organization whose own database has this value, unless that is the present one.

    The column has to be its table's signpost: see placement.py.
    """
    answers = _answers()
    return answers.organization_with(column.class_.__tablename__, value) if answers else None


def member_counts(organization_ids: Collection[UUID]) -> dict[UUID, int]:
    """Count the members of those among these organizations that have their own databases."""
    answers = _answers()
    return answers.member_counts(organization_ids) if answers else {}


def with_due_tasks() -> dict[Database, set[int]]:
    """Queue the other databases' due jobs, and return the priorities of their due tasks."""
    answers = _answers()
    return answers.with_due_tasks() if answers else {}


def _answers() -> Others | None:
    answers: Others | None = current_app.extensions.get("other_databases")
    return answers


def _let_go_if_many(session: Session) -> None:
    """Keep a loop that reads from each organization from holding all their files open.

    A session holds its connections until its transaction ends. If it has only read, it can end.
    """
    held: set[Connection] = session.info.get("connections", set())
    if len(held) <= MAX_HELD or session.in_nested_transaction():
        return
    if not any(HAS_WRITTEN in connection.info for connection in held):
        session.commit()


@event.listens_for(Session, "after_begin")
def _note_connection(session: Session, _transaction: object, connection: Connection) -> None:
    session.info.setdefault("connections", set()).add(connection)


@event.listens_for(Session, "after_transaction_end")
def _forget_connections(session: Session, ended: SessionTransaction) -> None:
    if ended.parent is None:
        session.info.pop("connections", None)


def _set_aside(session: Session, but: UUID | None) -> list[object]:
    """Take the rows out of the session, since another database has rows with the same ids."""
    carried = session.identity_map.get(session.identity_key(Organization, but)) if but else None
    rows = [row for row in session if row is not carried]
    for row in rows:
        if row in session:  # expunging an earlier row may have cascaded to it
            session.expunge(row)
    return rows
