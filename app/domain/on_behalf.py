"""Lets a task work for the person who has queued it, with the rights that they have by then.

docs/jobs.md is the manual.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

from flask import g

from app import i18n
from app.domain import signals
from app.domain.errors import Refusal
from app.i18n import _, dates
from app.models import Organization, db
from app.tenancy import Actor, NotAMember, current_organization_id, seeing_as
from app.tenancy.actors import present_role
from app.tenancy.gate import RuleNotMet, is_served
from app.tenancy.permissions import BUILT_IN_ROLES, OWNER

# The actor of the open `of` block, and its `despite_read_only`.
_acting: ContextVar[tuple[Actor, bool] | None] = ContextVar("acting", default=None)


class NoLongerAllowed(Refusal):
    """Whoever has asked for the work could not ask for it now."""


def remember(actor: Actor) -> dict[str, Any]:
    """Return the actor, without their rights, and the reader's language and zone, as JSON."""
    return {
        "kind": actor.kind,
        "id": str(actor.id) if actor.id else None,
        "name": actor.name,
        "email": actor.email,
        "via": actor.via,
        "ip_address": actor.ip_address,
        "language": i18n.current_language(),
        "zone": str(dates.zone()),
    }


@contextmanager
def of(remembered: Mapping[str, Any], *, despite_read_only: bool = False) -> Iterator[Actor]:
    """Yield the remembered actor with their present role, and use their sight, language and zone.

    `current_actor()` and `current_organization()` work inside the block. It raises
    `NoLongerAllowed` if the actor may no longer change anything here. Pass `despite_read_only` for
    work that only deletes, which an organization may do even while it is over its plan's limits.
    """
    actor = _with_present_role(_actor_from(remembered), despite_read_only)
    outer = {name: g.pop(name) for name in ("actor", "organization") if name in g}
    g.actor = actor
    g.organization = db.session.get_one(Organization, current_organization_id())
    token = _acting.set((actor, despite_read_only))
    try:
        zone = ZoneInfo(remembered["zone"])
        with i18n.using_language(remembered["language"]), dates.using_zone(zone), seeing_as(actor):
            yield actor
    finally:
        _acting.reset(token)
        del g.actor, g.organization
        vars(g).update(outer)


def have_rights_changed() -> bool:
    """Say whether the open `of` block, if there is one, would now refuse or give another role."""
    acting = _acting.get()
    if acting is None:
        return False
    actor, despite_read_only = acting
    try:
        return _with_present_role(actor, despite_read_only) != actor
    except NoLongerAllowed:
        return True


def _actor_from(remembered: Mapping[str, Any]) -> Actor:
    return Actor(
        kind=remembered["kind"],
        name=remembered["name"],
        role=BUILT_IN_ROLES[OWNER],  # only the app itself keeps this role
        id=UUID(remembered["id"]) if remembered["id"] else None,
        email=remembered["email"],
        via=remembered.get("via"),
        ip_address=remembered["ip_address"],
    )


def _with_present_role(actor: Actor, despite_read_only: bool) -> Actor:
    organization = db.session.get(Organization, current_organization_id(), populate_existing=True)
    if organization is None or organization.deleted_at or not is_served(organization):
        raise NoLongerAllowed(_("The organization has been deleted."))
    if actor.kind == "system":
        return actor
    if not actor.is_customer:  # support access only reads, and a visitor has no role at all
        raise NoLongerAllowed(_("This is for members only."))
    if organization.suspended_at:
        raise NoLongerAllowed(_("The organization has been suspended."))
    try:
        role = present_role(actor)
        if not despite_read_only:
            signals.work_resuming.send(organization)
    except NotAMember:
        gone = _("%(name)s no longer has access to the organization.", name=actor.name)
        raise NoLongerAllowed(gone) from None
    except (Refusal, RuleNotMet) as objection:
        raise NoLongerAllowed(str(objection)) from None
    return replace(actor, role=role)
