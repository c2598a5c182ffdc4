"""Moves an organization out of the main database."""

import secrets
import time
from collections.abc import Sequence
from uuid import UUID

from flask import current_app
from sqlalchemy import Connection, Table, select

from app.domain import platform_log
from app.domain.deleting import purging
from app.domain.errors import Refusal
from app.domain.operations import give_way, transaction
from app.features.separate_databases import settings
from app.features.separate_databases.models import ORGANIZATIONS, State
from app.features.separate_databases.services import directory, rows, tables
from app.features.separate_databases.services.finding import Place
from app.features.separate_databases.services.moving import obstacles, steps
from app.features.separate_databases.services.tables import (
    MEMBERSHIPS,
    OUTBOX,
    SESSIONS,
    SLUGS,
    USERS,
)
from app.models import Base, db
from app.models.databases import Database
from app.models.placement import PLACEMENTS, Placement
from app.tenancy import Actor, hosts, organization_scope, seeing_everything

SEPARATED = platform_log.action("organization.separated", "gave {target} a database of its own")

CLEARING_SECONDS = 0.2  # about how long one of its transactions keeps other writers waiting
# All that an organization's database learns of someone who is no longer its member.
OF_A_FORMER_MEMBER = ("id", "created_at", "email", "name")


def separate(actor: Actor, organization_id: UUID) -> Database:
    """Move the organization, or finish a move that was cut off. Return its database."""
    if not settings.is_possible():
        raise Refusal(f"This needs {settings.NEEDS_SUBDOMAINS}")
    return steps.run_alone(organization_id, lambda place: _separate(actor, place))


def undo(place: Place) -> None:
    """Open the organization again in the main database, which has had its rows all along."""
    steps.delete_folder(place)
    steps.commit_state(None, place, None)


def clear_main(place: Place) -> None:
    """Delete the rows and files that have been copied, a batch at a time."""
    copied = [
        each
        for each in tables.of_organization()
        if PLACEMENTS.get(each.name) is not Placement.TO_MAIN
    ]
    while _delete_some(place, copied):
        give_way()
    steps.delete_files_in_main(place)
    with rows.connect(None) as main:
        main.execute(USERS.delete().where(USERS.c.email.like(_vacated_address("%", place))))
        steps.set_state(main, place, State.SEPARATE)
        main.commit()


def _separate(actor: Actor, place: Place) -> Database:
    if place.state == State.REJOINING:
        raise Refusal(
            f"{place.slug} is on its way back. First finish: flask orgs rejoin {place.slug}"
        )
    if place.state in (State.SEPARATING, State.TIDYING):
        undo(place)
        place = place._replace(state=None)
    if place.state is None:
        _refuse_unless_possible(place)
        place = place._replace(folder=f"{place.slug}-{secrets.token_hex(4)}")
        _move(actor, place)
    if place.state != State.SEPARATE:
        clear_main(place)
    return place.own_database


def _refuse_unless_possible(place: Place) -> None:
    subdomain = f"{place.slug}.{current_app.config['TENANT_DOMAIN']}"
    if current_app.config["SINGLE_ORGANIZATION"]:
        raise Refusal("With SINGLE_ORGANIZATION, the main database is that organization's own.")
    if place.slug in hosts.RESERVED or hosts.is_ours(subdomain):
        raise Refusal(f"{subdomain} is kept for something else. Change its slug first.")
    obstacles.refuse_any(place)
    if not obstacles.is_in_plan(place):
        raise Refusal(f"The plan of {place.slug} lacks SEPARATE_DATABASES_PLAN_FEATURE.")
    db.session.close()


def _move(actor: Actor, place: Place) -> None:
    database = place.own_database
    steps.commit_state(None, place, State.SEPARATING)
    with rows.connect(None) as main:
        try:
            steps.create_database(database)
            with rows.connect(database) as own:
                own.exec_driver_sql("PRAGMA foreign_keys = OFF")  # the accounts come last
                _copy_rows(main, own, place)
                steps.copy_files(place, None, database)
                _switch_over(main, own, place, actor)
                own.commit()
        except BaseException:
            main.rollback()
            undo(place)
            raise
        main.commit()  # if this fails, nobody knows which way. The next run finds out.


def _copy_rows(main: Connection, own: Connection, place: Place) -> None:
    for table in tables.of_organization():
        own.execute(table.delete())  # any that a migration has made
        rows.copy(main, own, table, table.c.organization_id == place.id)
    rows.copy(main, own, ORGANIZATIONS, ORGANIZATIONS.c.id == place.id)
    directory.write_shared_tables(main, own)
    main.rollback()
    with own.exec_driver_sql("PRAGMA foreign_key_check") as broken:
        for row in broken:
            if row.parent != USERS.name:
                raise Refusal(f"Rows of {row.table} refer to {row.parent} that could not follow.")
    own.commit()


def _switch_over(main: Connection, own: Connection, place: Place, actor: Actor) -> None:
    """Under the main database's lock, move all that could still change while it was closed."""
    its_tasks = OUTBOX.c.scope == place.id
    steps.lock_once_idle(main, place, its_tasks)
    _move_accounts(main, own, place)

    (organization,) = rows.read(main, ORGANIZATIONS, ORGANIZATIONS.c.id == place.id)
    rows.make_equal(own, ORGANIZATIONS, [organization | {"database_state": State.SEPARATE}])
    directory.write_shared_tables(main, own)
    rows.copy(main, own, SLUGS, SLUGS.c.organization_id == place.id)
    rows.copy(main, own, Base.metadata.tables["recurring_jobs"])
    rows.copy(main, own, OUTBOX, its_tasks)

    main.execute(SESSIONS.delete().filter_by(confined_to=place.id))
    main.execute(OUTBOX.delete().where(its_tasks))
    directory.write_entries(own, main, place.id)
    steps.set_state(main, place, State.CLEARING)
    steps.record(main, place, actor, SEPARATED, organization["name"])


def _move_accounts(main: Connection, own: Connection, place: Place) -> None:
    """Copy the members' accounts, and take from the main database those that it has no use for."""
    member_ids = sorted(own.scalars(select(MEMBERSHIPS.c.user_id)))
    for batch in rows.in_batches(member_ids):
        main.execute(
            select(USERS.c.id).where(USERS.c.id.in_(batch)).order_by(USERS.c.id).with_for_update()
        )
        leaving = list(set(batch) - _needed_in_main(main, batch, place))
        rows.copy(main, own, USERS, USERS.c.id.in_(batch))
        for table, column in tables.of_account().items():
            # A mailed link works once, so only one database may have it.
            whose = leaving if table.name == "account_tokens" else batch
            rows.copy(main, own, table, column.in_(whose))
        _vacate(main, leaving, place)

    referred_to: set[UUID] = set()
    for key in tables.references_to_users():
        referred_to.update(own.scalars(select(key).where(key.is_not(None)).distinct()))
    for batch in rows.in_batches(list(referred_to - set(member_ids))):
        for user in rows.read(main, USERS, USERS.c.id.in_(batch)):
            own.execute(USERS.insert().values({name: user[name] for name in OF_A_FORMER_MEMBER}))
            own.execute(tables.CREDENTIALS.insert().values(user_id=user["id"]))


def _needed_in_main(main: Connection, user_ids: Sequence[UUID], place: Place) -> set[UUID]:
    """Return the users to whom a row refers that stays, such as a membership elsewhere."""
    needed: set[UUID] = set()
    for key in tables.references_to_users():
        referring = select(key).where(key.in_(user_ids)).distinct()
        if "organization_id" in key.table.c:
            referring = referring.where(key.table.c.organization_id != place.id)
        needed.update(main.scalars(referring))
    return needed


def _vacate(main: Connection, user_ids: Sequence[UUID], place: Place) -> None:
    """End these accounts now. Their rows have to stay while the copied ones refer to them."""
    main.execute(SESSIONS.delete().where(SESSIONS.c.user_id.in_(user_ids)))
    for table, column in reversed(tables.of_account().items()):
        main.execute(table.delete().where(column.in_(user_ids)))
    for user_id in user_ids:
        vacated = {"email": _vacated_address(user_id.hex, place), "name": ""}
        main.execute(USERS.update().filter_by(id=user_id).values(vacated))


def _vacated_address(name: str, place: Place) -> str:
    """Nobody can sign up with this, since an address has no space."""
    return f"{name} moved@{place.id.hex}.invalid"


def _delete_some(place: Place, copied: list[Table]) -> bool:
    """Delete in one short transaction, and return whether there may be more."""
    with (
        steps.fence_lifted(),
        transaction(),
        organization_scope(place.id),
        seeing_everything("all go"),
    ):
        for table in copied:
            if not table.primary_key:
                db.session.execute(table.delete().filter_by(organization_id=place.id))
        deadline = time.monotonic() + CLEARING_SECONDS
        while purging.erase_a_batch(copied, to_the_last=True):
            if time.monotonic() > deadline:
                return True
    return False
