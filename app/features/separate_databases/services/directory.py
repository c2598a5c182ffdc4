"""Keeps up to date what the main database and an organization's own know of each other.

The fence queues one of these tasks with each change that concerns the other side. Each compares
everything again, so it may run twice, late or in any order.
"""

import logging
import shutil
from collections.abc import Iterator
from uuid import UUID

from flask import g
from sqlalchemy import Connection, event, select
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from app.adapters.secrets import digest
from app.domain import outbox
from app.features.separate_databases import settings
from app.features.separate_databases.models import ORGANIZATIONS, State
from app.features.separate_databases.services import fence, rows, tables
from app.features.separate_databases.services.rows import Values
from app.features.separate_databases.services.tables import MEMBERSHIPS, OUTBOX, SLUGS, USERS
from app.models import Base, databases, placement
from app.models.databases import Closed, Database
from app.models.placement import Placement
from app.tenancy import unchecked
from app.tenancy.permissions import OWNER

log = logging.getLogger(__name__)

SERVICE = "databases"  # these tasks wait for another database's lock, as others do for a server
NEEDS_ANOTHER_DATABASE = "it needs an organization with a database of its own"


def update_main(database: Database) -> None:
    organization_id = database.organization_id
    with rows.connect(None) as main, rows.connect(database) as own:
        known = rows.lock_organization(main, organization_id)
        if known is None or known["database_state"] not in (State.CLEARING, State.SEPARATE):
            return
        own.exec_driver_sql("BEGIN")  # so that all is read as of one moment
        if own.scalar(select(ORGANIZATIONS.c.id)):
            write_entries(own, main, organization_id)
        else:
            _forget_erased(own, main, database)
        main.commit()


def write_entries(own: Connection, main: Connection, organization_id: UUID) -> None:
    """Write into the main database all that it keeps of the organization."""
    (organization,) = rows.read(own, ORGANIZATIONS)
    del organization["database_state"], organization["database_folder"]
    main.execute(ORGANIZATIONS.update().filter_by(id=organization_id).values(organization))
    its_slugs = SLUGS.update().filter_by(organization_id=organization_id)
    main.execute(its_slugs.values(retired_at=organization["deleted_at"]))

    wanted = {table: rows.read(own, table) for table in tables.placed(Placement.TO_MAIN)}
    wanted[tables.ACCOUNTS] = list(_accounts_in(own))
    wanted[tables.SIGNPOSTS] = list(_signposts_in(own, organization_id))
    for table, its_rows in wanted.items():
        rows.make_equal(main, table, its_rows, table.c.organization_id == organization_id)


def write_shared_tables(main: Connection, own: Connection) -> None:
    for table in tables.placed(Placement.FROM_MAIN):
        rows.make_equal(own, table, rows.read(main, table))


@outbox.task(fence.COPY_TO_MAIN, atomic=False, service=SERVICE)
@unchecked(NEEDS_ANOTHER_DATABASE)
def _copy_to_main() -> None:
    if database := databases.present():
        update_main(database)


@outbox.task(fence.COPY_FROM_MAIN, atomic=False, service=SERVICE)
@unchecked(NEEDS_ANOTHER_DATABASE)
def _copy_from_main() -> None:
    def copy_here() -> None:
        if database := databases.present():
            with rows.connect(None) as main, rows.connect(database) as own:
                write_shared_tables(main, own)
                own.commit()

    databases.run_in_each(copy_here)


@outbox.task("separate_databases.remove_folder", atomic=False)
@unchecked(NEEDS_ANOTHER_DATABASE)
def _remove_folder(name: str) -> None:
    folder = settings.root() / name
    if folder.exists():
        shutil.rmtree(folder)


def _accounts_in(own: Connection) -> Iterator[Values]:
    members = select(
        MEMBERSHIPS.c.organization_id,
        USERS.c.id.label("account_id"),
        USERS.c.email,
        USERS.c.email_verified_at.is_not(None).label("is_verified"),
        (MEMBERSHIPS.c.role == OWNER).label("is_owner"),
    )
    return (row._asdict() for row in own.execute(members.join_from(MEMBERSHIPS, USERS)))


def _signposts_in(own: Connection, organization_id: UUID) -> Iterator[Values]:
    for table_name, column_name in placement.SIGNPOSTS.items():
        column = Base.metadata.tables[table_name].c[column_name]
        for value in own.scalars(select(column).where(column.is_not(None))):
            yield {
                "organization_id": organization_id,
                "table_name": table_name,
                "value_digest": digest(str(value)),
            }


def _forget_erased(own: Connection, main: Connection, database: Database) -> None:
    """Erase the organization from the main database too, which takes over its last tasks.

    One of those may be to cancel its subscription.
    """
    is_wanted = OUTBOX.c.name.not_like("recurring.%") & (OUTBOX.c.name != fence.COPY_TO_MAIN)
    for task in rows.read(own, OUTBOX, is_wanted, OUTBOX.c.name != "organizations.erase"):
        main.execute(OUTBOX.insert().values(task | {"leased_until": None}))
    main.execute(ORGANIZATIONS.delete().filter_by(id=database.organization_id))
    arguments = {"args": [database.file.parent.name], "kwargs": {}}
    main.execute(OUTBOX.insert().values(name=_remove_folder.name, arguments=arguments))


@event.listens_for(Session, "after_commit")
def _update_main_at_once(session: Session) -> None:
    """Let the console or a command see its own change. The task still follows, in case this fails.

    The organization's own requests leave it to the task, so that they never wait for the main one.
    """
    if session.in_nested_transaction() or "databases_to_copy" not in session.info:
        return
    for database in session.info.pop("databases_to_copy"):
        if database == g.get("request_database") or outbox.run_id():
            continue
        try:
            update_main(database)
        except (Closed, SQLAlchemyError) as error:
            log.warning("The copy of %s has to wait: %s", database.slug, type(error).__name__)
