"""What the moves in both directions, and a recovery, have in common."""

import shutil
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import TypeVar
from uuid import UUID

from flask import current_app
from flask.globals import app_ctx
from sqlalchemy import ColumnElement, Connection, func, select

from app.adapters import storage
from app.domain import audit
from app.domain.errors import Refusal
from app.domain.upkeep import migration_state
from app.features.separate_databases import settings
from app.features.separate_databases.models import ORGANIZATIONS, State
from app.features.separate_databases.services import fence, finding, rows
from app.features.separate_databases.services.finding import Place
from app.features.separate_databases.services.tables import OUTBOX
from app.models import Base, Organization, databases, now
from app.models.blocks import clean_context
from app.models.databases import Database
from app.tenancy import Actor

T = TypeVar("T")

WAIT_FOR_TASKS_SECONDS = 60

_migrating = threading.Lock()  # Alembic keeps a running migration in global variables


def run_alone(organization_id: UUID, move: Callable[[Place], T]) -> T:
    """Call the function in a session and scope of its own, unless the organization is being moved.

    The lock is that of an empty SQLite file, so it ends with a process that is killed.
    """
    app = app_ctx.app
    lock_file = settings.root() / ".locks" / str(organization_id)
    lock_file.parent.mkdir(parents=True, exist_ok=True)

    def run() -> T:
        with app.app_context(), closing(sqlite3.connect(lock_file, timeout=0)) as lock:
            try:
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError:
                raise Refusal("Another process is moving it. Wait for that to end.") from None
            place = finding.place_of(organization_id)
            if place is None:
                raise Refusal("It has been erased.")
            return move(place)

    return clean_context().run(run)


def set_state(connection: Connection, place: Place, state: State | None) -> None:
    """Wait for the organization's open writes, and set its state. The caller commits."""
    if state is State.SEPARATING and connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(fence.ACROSS_ORGANIZATIONS)))
    rows.lock_organization(connection, place.id)
    values = {"database_state": state, "database_folder": place.folder if state else None}
    connection.execute(ORGANIZATIONS.update().filter_by(id=place.id).values(values))


def commit_state(database: Database | None, place: Place, state: State | None) -> None:
    with rows.connect(database) as connection:
        set_state(connection, place, state)
        connection.commit()


def lock_once_idle(connection: Connection, place: Place, its_tasks: ColumnElement[bool]) -> None:
    """Lock the organization and its tasks, once none of them is running."""
    deadline = time.monotonic() + WAIT_FOR_TASKS_SECONDS
    leases = select(OUTBOX.c.name, OUTBOX.c.leased_until).where(its_tasks).with_for_update()
    while True:
        rows.lock_organization(connection, place.id)
        running = [name for name, until in connection.execute(leases) if until and until > now()]
        if not running:
            return
        connection.rollback()
        if time.monotonic() > deadline:
            raise Refusal(f"Its task {running[0]} is still running. Try again once that has ended.")
        time.sleep(0.2)


def record(main: Connection, place: Place, actor: Actor, action: audit.Action, name: str) -> None:
    """Add an event to the platform's log, in the transaction that switches over."""
    event = audit.describe(actor, action, Organization(id=place.id), name, {})
    main.execute(Base.metadata.tables["platform_events"].insert().values(event))


def copy_files(place: Place, source: Database | None, target: Database | None) -> None:
    with databases.using(source):
        keys = list(storage.keys(_folder_of(place)))
    for key in keys:
        # The storage library cannot read one file while it writes another.
        with TemporaryFile(dir=settings.root()) as copy:
            try:
                with databases.using(source):
                    copy.writelines(storage.get(key)[0])
            except FileNotFoundError:  # a task has removed it since it was listed
                continue
            copy.seek(0)
            with databases.using(target):
                storage.put(key, copy)


def delete_files_in_main(place: Place) -> None:
    storage.delete_folder(_folder_of(place))


def delete_folder(place: Place) -> None:
    folder = place.own_database.file.parent
    if folder.exists():
        shutil.rmtree(folder)


def create_database(database: Database) -> None:
    """Copy an empty database that has had every migration. That is made once for each release."""
    empty = settings.root() / f".empty-{'-'.join(sorted(migration_state.heads()))}"
    if not empty.exists():
        with TemporaryDirectory(dir=settings.root(), prefix=".draft") as folder:
            draft = replace(database, file=Path(folder, "empty"))
            migrate(draft)
            draft.file.replace(empty)
    database.file.parent.mkdir(mode=0o700)
    shutil.copyfile(empty, database.file)


def migrate(database: Database) -> None:
    from alembic import command  # large, and few processes ever need it

    with _migrating, databases.using(database):
        command.upgrade(current_app.extensions["migrate"].migrate.get_config(), "heads")


@contextmanager
def fence_lifted() -> Iterator[None]:
    """Write to the main database's rows of an organization that has left it."""
    block = fence.is_lifted.open(True)
    try:
        yield
    finally:
        fence.is_lifted.close(block)


def _folder_of(place: Place) -> str:
    return f"organizations/{place.id}/"
