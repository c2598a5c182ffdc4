"""What every change uses: one transaction, and locks for the rules that requests could race on."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import TypeVar
from uuid import UUID

from flask import has_request_context
from sqlalchemy import ColumnElement, Executable, Table, Uuid, bindparam, inspect, select, tuple_
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm import Session
from werkzeug.exceptions import NotFound

from app.domain import authors, field_rules, lines
from app.domain.changes import Changes, Snapshot
from app.domain.errors import Refusal
from app.i18n import _
from app.models import Model, Organization, TenantModel, UserSession, db
from app.models.blocks import BlockVar
from app.models.engine import is_outage
from app.models.readers import including_hidden
from app.tenancy import Actor, NotAMember, current_organization_id
from app.tenancy.actors import present_role
from app.tenancy.caller import current_caller
from app.tenancy.gate import SignInRequired, Suspended

log = logging.getLogger(__name__)

Row = TypeVar("Row", bound=Model)
TenantRow = TypeVar("TenantRow", bound=TenantModel)

BATCH = 2000  # the rows that `delete_some` deletes at once
GIVE_WAY_SECONDS = 0.12

_in_transaction: BlockVar[Session | None] = BlockVar("in_transaction", default=None)


@contextmanager
def transaction() -> Iterator[None]:
    """Commit at the end, or roll back on any error. Inside another one, it joins that one.

    It never joins the transaction of a generator that is paused at a `yield`, since that one may
    never end.
    """
    session = db.session()
    block = _in_transaction.open(session, lends=False)
    try:
        yield
        if not _in_transaction.is_set_elsewhere(block):
            session.commit()
    except BaseException:
        # If the block is not open, a generator is ending late, perhaps in another request.
        if _in_transaction.is_open(block) and not _in_transaction.is_set_elsewhere(block):
            session.rollback()
        raise
    finally:
        _in_transaction.close(block)


@contextmanager
def if_possible() -> Iterator[None]:
    """Open a transaction whose writes are skipped if the database cannot take them.

    Use it for a write that a page can do without, so that the page works even on a full disk.
    """
    is_joining = is_in_transaction()
    try:
        with transaction():
            yield
    except OperationalError as error:
        if is_joining or error.connection_invalidated or not is_outage(error):
            raise
        log.warning("A write was left out: %s", error.orig)


def is_in_transaction() -> bool:
    """Say whether a `transaction()` would join an open one."""
    return _in_transaction.get() is db.session()


def give_way(since: float | None = None) -> None:
    """Let other writers in. Call it between the transactions of a long piece of work.

    SQLite has one writer and no queue. Those who wait try again every tenth of a second, so
    without a pause they would never get their turn. If the last commit was a while ago, give its
    `time.monotonic()` as `since`, and the pause is that much shorter.
    """
    if db.engine.dialect.name == "sqlite" and not is_in_transaction():
        passed = time.monotonic() - since if since else 0
        time.sleep(max(0, GIVE_WAY_SECONDS - passed))


def delete_some(table: Table, *where: ColumnElement[bool]) -> bool:
    """Delete up to a batch of the matching rows, and return whether there may be more."""
    some = select(*table.primary_key).where(*where).limit(BATCH)
    statement = table.delete().where(tuple_(*table.primary_key).in_(some))
    return db.session.connection().execute(statement).rowcount >= BATCH


def require_live_session(session: UserSession | None = None) -> None:
    """Raise if the session, by default the request's own, has ended since the request began.

    That can happen during a long upload, for example.
    """
    if session is None and has_request_context():
        session = current_caller().user_session
    # Reading `session.id` would fail if the row has gone and the object has expired.
    primary_key = inspect(session).identity if session else None
    if primary_key is None:
        return
    if db.session.scalar(select(UserSession.id).filter_by(id=primary_key[0])) is None:
        raise SignInRequired


def lock(model: type[Row], row_id: UUID) -> Row | None:
    """Lock a row until the commit, and return it as it is now, or None if it has gone.

    An UPDATE that changes nothing does this on both databases; SQLite has no FOR UPDATE.
    To rule out deadlocks, lock organizations before users.
    """
    touch, read = _statements_to_lock(model)
    db.session.execute(touch, {"id_to_lock": row_id})
    row: Row | None = db.session.scalars(read, {"id_to_lock": row_id}).unique().one_or_none()
    return row


def add(actor: Actor, model: type[TenantRow], values: Mapping[str, object]) -> TenantRow:
    """Make a row from these values, with its lines, and name the actor as its author.

    Call it inside a transaction. A field that is left out gets its default. It raises a `Refusal`
    if a value breaks a rule of its declaration.
    """
    authors.refuse_as_input(model, values)
    row = model(**lines.without_lines(model, values))
    authors.sign(actor, row)
    field_rules.watch(row)
    db.session.add(row)
    lines.save(row, values)
    db.session.flush()
    return row


def assign(row: Model, values: Mapping[str, object]) -> Changes:
    """Set the values that differ, and return their names, as in "title, tag_ids".

    Call it inside a transaction. Only those fields are written, so someone else's change to
    another field holds. A row cannot be moved below itself in a tree. The result also carries the
    old and new values, which `audit.record` stores for the row's history.
    """
    model = type(row)
    authors.refuse_as_input(model, values)
    own = lines.without_lines(model, values)
    has_lines = len(own) < len(values)
    changed = {name: value for name, value in own.items() if getattr(row, name) != value}
    parent_fields = [name for name in changed if _is_parent_in_a_tree(model, name)]
    if parent_fields:  # without this lock, two moves at once could make a circle between them
        lock(Organization, current_organization_id())
    if (changed or has_lines) and lock(model, row.id) is None:
        raise NotFound
    if has_lines:
        lines.reread(row)
        lines.refuse_if_changed(row, values)
    for name in parent_fields:
        _refuse_circle(row, name, changed[name])
    field_rules.watch(row)
    before = Snapshot(row, [*changed, *lines.lists_in(model, values)])
    for name, value in changed.items():
        setattr(row, name, value)
    lines.save(row, values)
    return before.changes()


@contextmanager
def exclusively(actor: Actor, permission: str | None = None) -> Iterator[Actor]:
    """Open a transaction that locks the organization in scope, and check the actor's permission.

    It yields the actor with the role that they have once the lock is held, since a request that
    went first may have demoted or removed them.
    """
    with transaction():
        organization = lock(Organization, current_organization_id())
        yield as_of_now(actor, organization, permission)


def as_of_now(actor: Actor, organization: Organization | None, permission: str | None) -> Actor:
    """Return the actor with their present role, or raise if they may no longer act.

    The caller has just locked the organization. Every other loaded row is expired, since it may
    have changed while we waited for the lock.
    """
    if organization is None or organization.deleted_at:
        raise NotAMember
    require_live_session()
    for row in db.session.identity_map.values():
        if row is not organization:
            db.session.expire(row)
    actor = replace(actor, role=present_role(actor))
    if permission:
        if organization.suspended_at and actor.is_customer:
            raise Suspended(organization)
        actor.require(permission)
    return actor


@cache
def _statements_to_lock(model: type[Model]) -> tuple[Executable, Executable]:
    """Build the UPDATE and the SELECT once for a model, since nearly every change runs them."""
    row_id = bindparam("id_to_lock", type_=Uuid())
    table = inspect(model).c.created_at.table
    touch = table.update().where(table.c.id == row_id).values(created_at=table.c.created_at)
    return (
        touch.execution_options(is_only_a_lock=True),
        select(model).where(model.id == row_id).execution_options(populate_existing=True),
    )


def _is_parent_in_a_tree(model: type[Model], name: str) -> bool:
    field = getattr(model, name)
    return bool(getattr(field, "info", {}).get("tree"))


def _refuse_circle(row: Model, name: str, new_parent: object) -> None:
    """Refuse if the row is the new parent itself, or one of that parent's ancestors."""
    model = type(row)
    parent = getattr(model, name)
    above = select(model.id, parent).where(model.id == new_parent).cte(recursive=True)
    above = above.union(select(model.id, parent).join(above, model.id == above.c[name]))
    with including_hidden():
        is_a_circle = db.session.scalar(select(above.c.id).where(above.c.id == row.id))
    if is_a_circle:
        raise Refusal(_("Choose one that is neither this itself nor below it."), name)
