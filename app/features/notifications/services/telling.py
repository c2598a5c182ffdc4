"""Tells people about a row, if they can see it."""

from collections.abc import Iterable
from datetime import timedelta
from uuid import UUID

from sqlalchemy import insert, select

from app.domain import audit, mail, resources
from app.domain.operations import transaction
from app.domain.text import fit
from app.domain.upkeep import housekeeping
from app.features.notifications.models import InboxItem
from app.features.notifications.services import mailing
from app.features.notifications.services.kinds import Kind
from app.models import Membership, TenantModel, db, now
from app.models.readers import including_hidden
from app.tenancy import Actor, visibility

KEEP = timedelta(days=90)
MAX_DETAIL_LENGTH = 255

housekeeping.EXPIRING.append(InboxItem)


def notify(
    actor: Actor,
    what: Kind,
    row: TenantModel,
    people: Iterable[Membership | UUID | None],
    **details: object,
) -> list[UUID]:
    """Tell these members or guests about a resource's row. This joins the open transaction.

    The actor is left out, and so is whoever cannot see the row. It returns the ids of the
    memberships that have been told.
    """
    if resources.of_model(type(row)) is None:
        raise TypeError(f"{type(row).__name__} is no resource, so nobody can be notified of it.")
    return tell(actor.id, actor.name, what, row, people, details)


def tell(
    actor_id: UUID | None,
    actor_name: str,
    what: Kind,
    row: TenantModel,
    people: Iterable[Membership | UUID | None],
    details: dict[str, object],
) -> list[UUID]:
    """Do the work of `notify`. Where mail is withheld, as in an import, nobody is told."""
    wanted = {each.id if isinstance(each, Membership) else each for each in people if each}
    if not wanted or mail.is_withheld():
        return []
    with transaction():
        db.session.flush()
        with including_hidden():  # the actor may be a guest, who sees no members
            others = select(Membership.id).where(Membership.user_id.is_distinct_from(actor_id))
            if not what.for_guests:
                others = others.where(~Membership.is_guest())
            sees_it = Membership.id.in_(visibility.ids_of_those_who_see(row))
            told = list(db.session.scalars(others.where(Membership.id.in_(wanted), sees_it)))
            same = {
                "row_table": row.__tablename__,
                "row_id": row.id,
                "kind": what.name,
                "actor_name": fit(actor_name, 255),
                "details": {name: _storable(value) for name, value in details.items()},
                "expires_at": now() + KEEP,
            }
            for member_id in told:
                db.session.execute(insert(InboxItem), [{**same, "member_id": member_id}])
                mailing.queue_for(member_id)
    return told


def _storable(detail: object) -> str:
    return fit(audit.as_text(detail), MAX_DETAIL_LENGTH)
