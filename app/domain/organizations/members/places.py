"""Keeps count of the places that are left. Guests have their own, apart from members'."""

from flask import current_app
from sqlalchemy import func, select

from app.domain import signals
from app.domain.errors import Refusal
from app.domain.organizations.members import finding
from app.i18n import _
from app.models import Invitation, db


def free_places(*, guests: bool = False) -> int:
    """Return how many more people can join or be invited. A pending invitation takes a place."""
    taken = finding.count(guests=guests) + count_invited(guests=guests)
    return _allowance(guests).most - taken


def count_invited(*, guests: bool = False) -> int:
    is_counted = Invitation.is_guest() if guests else ~Invitation.is_guest()
    pending = select(func.count(Invitation.id)).where(Invitation.is_pending(), is_counted)
    return db.session.execute(pending).scalar_one()


def require_place(free: int | None = None, *, guests: bool = False) -> None:
    """Refuse if there is no free place, with the message of the limit in force.

    A caller that asks many times can keep the count itself, and pass it as `free`.
    """
    if (free_places(guests=guests) if free is None else free) < 1:
        raise _allowance(guests).refusal()


def _allowance(guests: bool) -> signals.Allowance:
    most = current_app.config["MAX_MEMBERS"]
    message = _("The limit of %(most)s members and pending invitations is reached.", most=most)
    if guests:
        message = _("The limit of %(most)s guests and pending invitations is reached.", most=most)
    own = signals.Allowance(most, lambda: Refusal(message))
    return signals.tightest("guests" if guests else "members", own)
