"""Who is in the organization in scope, and in which role.

Two rules hold whatever the order of requests: there is always an owner, and nobody gives or takes
away a role greater than their own.
"""

from uuid import UUID

from sqlalchemy import func, select
from sqlalchemy.orm import contains_eager
from werkzeug.exceptions import NotFound

from app.domain import audit, roles
from app.domain.errors import Refusal
from app.domain.operations import exclusively
from app.domain.paging import Page, matching, page_of
from app.models import Membership, User, db
from app.tenancy import Actor, PermissionDenied
from app.tenancy.permissions import ADMIN, OWNER, role_label

ROLE_CHANGED = audit.action("member.role_changed", "changed {target} from {old} to {new}")
REMOVED = audit.action("member.removed", "removed {target}")
LEFT = audit.action("member.left", "left the organization", for_everyone=True)
TRANSFERRED = audit.action(
    "member.ownership_transferred", "transferred ownership to {target}", for_everyone=True
)


class LastOwner(Refusal):
    """A page that catches this can offer the transfer."""

    def __init__(self) -> None:
        super().__init__("An organization needs an owner. Transfer ownership to someone first.")


def search(text: str, page: int) -> Page[Membership]:
    query = (
        select(Membership)
        .join(Membership.user)
        .options(contains_eager(Membership.user))
        .where(matching(text, User.name, User.email))
        .order_by(Membership.created_at, Membership.id)
    )
    return page_of(query, page)


def get(user_id: UUID | None) -> Membership:
    membership = db.session.scalar(select(Membership).filter_by(user_id=user_id))
    if membership is None:
        raise NotFound
    return membership


def count() -> int:
    return db.session.execute(select(func.count(Membership.id))).scalar_one()


def is_last_owner(membership: Membership) -> bool:
    others = select(Membership.id).where(Membership.role == OWNER, Membership.id != membership.id)
    return membership.role == OWNER and db.session.scalar(others.limit(1)) is None


def add(user: User, role: str) -> Membership:
    """A step of a larger operation, which has checked its own rule and holds the organization."""
    membership = Membership(user_id=user.id, role=role)
    db.session.add(membership)
    return membership


def change_role(actor: Actor, user_id: UUID, role_name: str) -> None:
    with exclusively(actor, "members:assign") as actor:
        membership = _within_reach(actor, user_id)
        role = roles.grantable(actor, role_name)
        if role.name == membership.role:
            return
        if is_last_owner(membership):
            raise LastOwner
        _record(actor, ROLE_CHANGED, membership, old=role_label(membership.role), new=role.label)
        membership.role = role.name


def remove(actor: Actor, user_id: UUID) -> None:
    with exclusively(actor, "members:remove") as actor:
        _end(actor, _within_reach(actor, user_id))


def leave(actor: Actor) -> None:
    with exclusively(actor) as actor:
        _end(actor, get(actor.id))


def transfer_ownership(actor: Actor, user_id: UUID) -> None:
    """Make another member an owner, and step down to admin."""
    with exclusively(actor, "org:manage") as actor:
        if not actor.is_owner:
            raise PermissionDenied("org:manage")
        heir, own = get(user_id), get(actor.id)
        if heir is own:
            raise Refusal("Choose someone other than yourself.")
        heir.role, own.role = OWNER, ADMIN
        _record(actor, TRANSFERRED, heir)


def _within_reach(actor: Actor, user_id: UUID) -> Membership:
    membership = get(user_id)
    if not actor.covers(roles.held_as(membership.role)):
        raise Refusal(f"{membership.user.display_name} has a role greater than yours.")
    return membership


def _end(actor: Actor, membership: Membership) -> None:
    if is_last_owner(membership):
        raise LastOwner
    _record(actor, LEFT if membership.user_id == actor.id else REMOVED, membership)
    db.session.delete(membership)


def _record(actor: Actor, action: audit.Action, membership: Membership, **details: str) -> None:
    user = membership.user
    audit.record(actor, action, user, user.display_name, email=user.email, **details)
