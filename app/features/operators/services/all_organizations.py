"""Searches all organizations, for the console's list of them."""

from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import ColumnElement, func, select

from app.domain.paging import Page, matching, page_of
from app.models import Membership, Organization, User, databases, db
from app.tenancy import across_organizations

STATUSES: dict[str, ColumnElement[bool]] = {
    "active": Organization.deleted_at.is_(None) & Organization.suspended_at.is_(None),
    "suspended": Organization.deleted_at.is_(None) & Organization.suspended_at.is_not(None),
    "deleted": Organization.deleted_at.is_not(None),
}


def search(text: str, status: str, page: int) -> Page[Organization]:
    """Find organizations by a part of the name or slug, or by a member's whole address."""
    is_match = matching(text, Organization.name, Organization.slug)
    if "@" in text:
        theirs = select(Membership.organization_id).join(User).where(User.email == text.lower())
        elsewhere = [each.organization_id for each in databases.with_account(text.lower()) if each]
        is_match |= Organization.id.in_(theirs) | Organization.id.in_(elsewhere)
    query = select(Organization).where(is_match)
    if status in STATUSES:
        query = query.where(STATUSES[status])
    with across_organizations("an operator searches all organizations"):
        return page_of(query.order_by(Organization.created_at.desc(), Organization.id), page)


def member_counts(organization_ids: Sequence[UUID]) -> dict[UUID, int]:
    query = (
        select(Membership.organization_id, func.count())
        .where(Membership.organization_id.in_(organization_ids))
        .group_by(Membership.organization_id)
    )
    with across_organizations("an operator's list shows each organization's size"):
        return dict(db.session.execute(query).all()) | databases.member_counts(organization_ids)
