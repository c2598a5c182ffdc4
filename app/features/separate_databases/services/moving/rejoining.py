"""Moves an organization back into the main database."""

from uuid import UUID

from sqlalchemy import Column, Connection, Table, bindparam, or_, true
from sqlalchemy.exc import DataError, IntegrityError

from app.domain import platform_log
from app.domain.errors import Refusal
from app.features.separate_databases.models import ORGANIZATIONS, State
from app.features.separate_databases.services import fence, rows, tables
from app.features.separate_databases.services.finding import Place
from app.features.separate_databases.services.moving import merging, obstacles, separating, steps
from app.features.separate_databases.services.moving.merging import Merger
from app.features.separate_databases.services.tables import OUTBOX
from app.tenancy import Actor

REJOINED = platform_log.action(
    "organization.rejoined", "brought {target} back to the main database"
)


def rejoin(actor: Actor, organization_id: UUID) -> list[str]:
    """Move the organization, or finish a move that was cut off.

    Return the addresses of the members who have had an account in both databases.
    """
    return steps.run_alone(organization_id, lambda place: _rejoin(actor, place))


def _rejoin(actor: Actor, place: Place) -> list[str]:
    merged: list[str] = []
    if place.state is None:
        return merged
    if place.state == State.CLEARING:
        separating.clear_main(place)
    if place.state == State.REJOINING:
        _undo(place)
    if place.state not in (State.SEPARATING, State.TIDYING):
        obstacles.refuse_any(place._replace(state=State.SEPARATE))
        merged = _move(actor, place)
    separating.undo(place)
    return merged


def _move(actor: Actor, place: Place) -> list[str]:
    database = place.own_database
    steps.commit_state(None, place, State.REJOINING)
    with rows.connect(None) as main, rows.connect(database) as own:
        try:
            steps.commit_state(database, place, State.REJOINING)
            steps.lock_once_idle(own, place, true())
            steps.delete_files_in_main(place)
            steps.copy_files(place, database, None)
            merged = _switch_over(own, main, place, actor)
        except BaseException as error:
            main.rollback()
            own.rollback()
            _undo(place)
            if isinstance(error, DataError | IntegrityError):
                cause = str(error.orig).splitlines()[0]
                raise Refusal(
                    f"Nothing has been moved, since a row does not fit: {cause}"
                ) from None
            raise
        main.commit()  # if this fails, nobody knows which way. The next run finds out.
        own.execute(OUTBOX.delete())  # before a worker can take one of them here too
        own.commit()
    return merged


def _undo(place: Place) -> None:
    """Open the organization again in its own database, which has had its rows all along."""
    steps.delete_files_in_main(place)
    steps.commit_state(place.own_database, place, State.SEPARATE)
    steps.commit_state(None, place, State.SEPARATE)


def _switch_over(own: Connection, main: Connection, place: Place, actor: Actor) -> list[str]:
    rows.lock_organization(main, place.id)
    in_order = tables.of_organization()
    for table in [tables.ACCOUNTS, tables.SIGNPOSTS, *reversed(in_order)]:
        main.execute(table.delete().filter_by(organization_id=place.id))

    merger = merging.merge_accounts(own, main)
    copy_tables(own, main, in_order, merger)
    # The main database has a schedule of its own, and needs no word of the organization's.
    is_wanted = or_(OUTBOX.c.name.not_like("recurring.%"), OUTBOX.c.scope.is_not(None))
    for batch in rows.batches(own, OUTBOX, is_wanted, OUTBOX.c.name != fence.COPY_TO_MAIN):
        main.execute(OUTBOX.insert(), [merger.with_new_ids(row) for row in batch])

    (organization,) = rows.read(own, ORGANIZATIONS)
    organization["version"] += 1  # so that every process drops its cached hosts
    main.execute(ORGANIZATIONS.update().filter_by(id=place.id).values(organization))
    its_slugs = tables.SLUGS.update().filter_by(organization_id=place.id)
    main.execute(its_slugs.values(retired_at=organization["deleted_at"]))
    steps.set_state(main, place, State.TIDYING)
    steps.record(main, place, actor, REJOINED, organization["name"])
    return merger.merged_members


def copy_tables(own: Connection, main: Connection, in_order: list[Table], merger: Merger) -> None:
    """Copy the rows. A reference to a row that may come later is filled in afterwards."""
    later = {table: _references_ahead(table, in_order) for table in in_order}
    for table in in_order:
        emptied = dict.fromkeys(column.key for column in later[table])
        for batch in rows.batches(own, table):
            main.execute(table.insert(), [merger.with_new_ids(row) | emptied for row in batch])

    for table, columns in later.items():
        if not columns:
            continue
        # Every column is set again, or one with an `onupdate` would change.
        update = table.update().where(table.c.id == bindparam("id_to_update"))
        for batch in rows.batches(own, table, or_(*(each.is_not(None) for each in columns))):
            filled = [merger.with_new_ids(row) for row in batch]
            main.execute(update, [{"id_to_update": row.pop("id"), **row} for row in filled])


def _references_ahead(table: Table, in_order: list[Table]) -> set[Column[object]]:
    ahead = in_order[in_order.index(table) :]
    return {
        key.parent
        for key in table.foreign_keys
        if key.column.table in ahead and key.parent.nullable
    }
