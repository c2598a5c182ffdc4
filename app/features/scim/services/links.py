"""Remembers which accounts are whose among the provider's people.

A match is made by address, and then holds when either side changes theirs. A person has several
accounts if the provider has renamed them, and they have joined anew. An account has one person.
"""

from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import select

from app.features.scim.models import ScimAccount, ScimUser
from app.models import Membership, User, db


def holder_of(account_id: UUID) -> ScimUser | None:
    linked = select(ScimUser).join(ScimAccount, ScimAccount.person_id == ScimUser.id)
    return db.session.scalar(linked.where(ScimAccount.account_id == account_id))


def link(row: ScimUser, account_id: UUID) -> bool:
    """Make the account this person's, and return whether it is. An active holder keeps it."""
    holder = holder_of(account_id)
    if holder is None:
        db.session.add(ScimAccount(person_id=row.id, account_id=account_id))
    elif holder is not row:
        if holder.is_active or not row.is_active:
            return False
        db.session.scalars(
            select(ScimAccount).filter_by(account_id=account_id)
        ).one().person_id = row.id
    db.session.flush()
    return True


def link_members(row: ScimUser, addresses: list[str]) -> None:
    """Link the members who have one of these addresses."""
    theirs = select(Membership.user_id).join(User).where(User.email.in_(addresses))
    for account_id in db.session.scalars(theirs).all():
        link(row, account_id)


def accounts_of(row: ScimUser) -> Sequence[UUID]:
    """Return their ids, the earliest first."""
    linked = select(ScimAccount.account_id).filter_by(person_id=row.id)
    return db.session.scalars(linked.order_by(ScimAccount.created_at)).all()


def memberships_of(row: ScimUser) -> Sequence[Membership]:
    theirs = select(Membership).where(Membership.user_id.in_(accounts_of(row)))
    return db.session.scalars(theirs).all()
