"""What every change shares: one commit, and a lock for the rules that requests could race on."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar
from uuid import UUID

from sqlalchemy import update
from sqlalchemy.orm import Session

from app.models import Model, Organization, db
from app.models.blocks import BlockVar
from app.tenancy import Actor, NotAMember, current_organization_id
from app.tenancy.actors import present_role
from app.tenancy.gate import Suspended

Row = TypeVar("Row", bound=Model)

_in_transaction: BlockVar[Session | None] = BlockVar("in_transaction", default=None)


@contextmanager
def transaction() -> Iterator[None]:
    """Commit at the end, or roll back on any error. Inside another one, it joins that one."""
    session = db.session()
    if _in_transaction.get() is session:
        yield
        return
    block = _in_transaction.open(session)
    try:
        yield
        session.commit()
    except BaseException:
        if _in_transaction.is_open(block):  # if not, a generator is ending in another request
            session.rollback()
        raise
    finally:
        _in_transaction.close(block)


def lock(model: type[Row], row_id: UUID) -> Row | None:
    """Hold a row until the commit, and return it as it is now.

    An UPDATE that changes nothing does this on both databases; SQLite has no FOR UPDATE.
    To rule out deadlocks, lock organizations before users.
    """
    touch = update(model).where(model.id == row_id).values(created_at=model.created_at)
    db.session.execute(touch, execution_options={"synchronize_session": False})
    return db.session.get(model, row_id, populate_existing=True)


@contextmanager
def exclusively(actor: Actor, permission: str | None = None) -> Iterator[Actor]:
    """A transaction that has the organization in scope to itself.

    It yields the actor as they stand once the lock is held: the request that went first may have
    demoted or removed them.
    """
    with transaction():
        yield as_of_now(actor, lock(Organization, current_organization_id()), permission)


def as_of_now(actor: Actor, organization: Organization | None, permission: str | None) -> Actor:
    """The actor as they stand once their organization is locked, provided that they still may."""
    if organization is None or organization.deleted_at:
        raise NotAMember
    db.session.expire_all()
    actor = replace(actor, role=present_role(actor))
    if permission:
        if organization.suspended_at and actor.is_customer:
            raise Suspended(organization)
        actor.require(permission)
    return actor
