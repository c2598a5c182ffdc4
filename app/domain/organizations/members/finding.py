"""Finds, lists and counts the members of the organization in scope."""

from typing import Any
from uuid import UUID

from sqlalchemy import Select, func, select
from sqlalchemy.orm import contains_eager
from werkzeug.exceptions import NotFound

from app.domain.paging import Page, matching, page_of, page_of_columns
from app.models import Membership, User, db
from app.models.readers import including_hidden

# These statements are built once, since the list of members is a busy page.
_COUNT = select(func.count(Membership.id))
_COLUMNS = (
    select(Membership.user_id, Membership.role, Membership.created_at, User.name, User.email)
    .join(Membership.user)
    .order_by(Membership.created_at, Membership.id)
)
_EVERYONE = _COLUMNS.add_columns(_COUNT.correlate(None).scalar_subquery())


def get(user_id: UUID | None) -> Membership:
    """Return this user's membership. For a user who is not a member, this raises `NotFound`."""
    membership = db.session.scalar(select(Membership).filter_by(user_id=user_id))
    if membership is None:
        raise NotFound
    return membership


def matching_text(text: str) -> Select[Membership]:
    """Return a query for the members whose name or address matches a search."""
    with_users = select(Membership).join(Membership.user).options(contains_eager(Membership.user))
    return with_users.where(matching(text, User.name, User.email))


def search(text: str, page: int) -> Page[Membership]:
    """Return one page of the matching members, in the order in which they joined."""
    return page_of(matching_text(text).order_by(Membership.created_at, Membership.id), page)


def listing(text: str, page: int) -> Page[Any]:
    """Return the same page as `search`, as rows of just the columns that the list shows."""
    if not text:
        return page_of_columns(_EVERYONE, page)
    found = _COLUMNS.where(matching(text, User.name, User.email))
    return page_of_columns(found.add_columns(func.count().over()), page)


def count(*, guests: bool = False) -> int:
    """Count the members without the guests, or only the guests, whoever is reading."""
    is_counted = Membership.is_guest() if guests else ~Membership.is_guest()
    with including_hidden():
        return db.session.execute(_COUNT.where(is_counted)).scalar_one()


def count_without_two_factor() -> int:
    without = _COUNT.join(Membership.user).where(User.two_factor_enabled_at.is_(None))
    return db.session.execute(without).scalar_one()
