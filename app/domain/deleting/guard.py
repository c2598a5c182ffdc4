"""Refuses a write that names a trashed or hidden row by its id, as a reference or in a bulk update.

The database would accept it, since such a row is still in its table.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from uuid import UUID

from sqlalchemy import Table, event, inspect, select
from sqlalchemy.orm import ORMExecuteState, Session, SessionTransaction
from sqlalchemy.orm.exc import StaleDataError

from app.domain import lines
from app.domain.errors import Refusal
from app.domain.operations import BATCH
from app.i18n import _
from app.models import TenantModel, references
from app.models.erasures import can_be_in_trash
from app.models.readers import current_reader, may_be_hidden

# Under this key, a session's `info` has the rows that its transaction has found live, and locked,
# for each reader.
LIVE_ROWS = "live_rows"


def forget_live_rows(session: Session) -> None:
    session.info.pop(LIVE_ROWS, None)


@event.listens_for(Session, "after_transaction_end")
def _forget_with_the_locks(session: Session, ended: SessionTransaction) -> None:
    if ended.parent is None or ended.nested:
        forget_live_rows(session)


@event.listens_for(Session, "before_flush")
def _hold_targets_early(session: Session, *_more: object) -> None:
    """On PostgreSQL, wait for a delete before the write takes a lock which that delete needs."""
    if session.connection().dialect.name == "postgresql":
        _find_deleted_target(session)


@event.listens_for(Session, "after_flush")
def _refuse_deleted_targets(session: Session, _context: object) -> None:
    """This comes after the write, which on SQLite has taken the lock that a delete needs too."""
    if referrer := _find_deleted_target(session):
        raise Refusal(_("Choose one from the list."), lines.place_of(*referrer))


@event.listens_for(Session, "do_orm_execute")
def _refuse_update_by_ids(execution: ORMExecuteState) -> None:
    """SQLAlchemy filters no UPDATE that is given a list of rows. Fail as for a missing row."""
    mapper = execution.bind_mapper if execution.is_update else None
    if mapper is None or not isinstance(execution.parameters, list):
        return
    model = mapper.class_
    if not (issubclass(model, TenantModel) and _is_guarded(references.table_of(model))):
        return
    ids = list({values["id"] for values in execution.parameters if "id" in values})
    for start in range(0, len(ids), BATCH):
        some = ids[start : start + BATCH]
        if len(_hold(execution.session, references.table_of(model), some)) < len(some):
            raise StaleDataError(f"A row of {model.__name__} that is to be updated is not there.")


def _find_deleted_target(session: Session) -> tuple[TenantModel, str] | None:
    """Hold the rows that are newly referred to. Return a row and its attribute if one has gone."""
    known: set[UUID] = session.info.setdefault(LIVE_ROWS, {}).setdefault(current_reader(), set())
    referrers: dict[Table, dict[UUID, tuple[TenantModel, str]]] = defaultdict(dict)
    new_ids = {row.id for row in session.new if isinstance(row, TenantModel)}
    for row, attribute, target in _references_in(session):
        for target_id in inspect(row).attrs[attribute].history.added:
            if target_id and target_id not in known and target_id not in new_ids:
                referrers[target][target_id] = (row, attribute)
    for target, by_id in referrers.items():
        known.update(_hold(session, target, list(by_id)))
        for target_id, referrer in by_id.items():
            if target_id not in known:
                return referrer
    return None


def _references_in(session: Session) -> Iterator[tuple[TenantModel, str, Table]]:
    for row in (*session.new, *session.dirty):
        if isinstance(row, TenantModel):
            for attribute, target, has_trash in _references_of(type(row)):
                if has_trash or may_be_hidden(target):
                    yield row, attribute, target


def _is_guarded(table: Table) -> bool:
    return can_be_in_trash(table) or may_be_hidden(table)


@cache
def _references_of(model: type[TenantModel]) -> list[tuple[str, Table, bool]]:
    """Return each one's attribute and target, and whether the target's rows can be in the trash."""
    found = []
    for reference in references.of(references.table_of(model)):
        attribute = inspect(model).get_property_by_column(reference.column).key
        found.append((attribute, reference.target, can_be_in_trash(reference.target)))
    return found


def _hold(session: Session, table: Table, ids: list[UUID]) -> set[UUID]:
    """Keep these rows from being deleted until the commit, and return those that are live."""
    model = references.model_of(table)
    live = select(model.id).where(model.id.in_(ids))
    # A session cannot query in its own flush. A savepoint for this one would end the lock with it.
    with Session(session.connection(), join_transaction_mode="rollback_only") as other:
        if session.connection().dialect.name == "postgresql":
            # The lock waits for a delete that is under way. Only a later query sees its marker.
            other.execute(live.order_by(model.id).with_for_update(read=True))
        return set(other.scalars(live))
