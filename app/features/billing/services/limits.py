"""Counts what an organization uses, and holds it to its plan's limits.

Going over a limit hides and deletes nothing. It stops adding, and after a grace period, changing.
The core asks about members and storage through signals. `table_limits` looks after tables.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

from sqlalchemy import func, select

from app.domain import files, signals
from app.domain.errors import Refusal
from app.domain.operations import lock
from app.domain.organizations import members, roles
from app.features.billing import plans
from app.features.billing.plan_types import Plan
from app.features.billing.services import refusals, standing
from app.features.billing.settings import is_on
from app.i18n import _
from app.models import Base, Membership, Organization, TenantModel, db
from app.models.readers import including_hidden
from app.tenancy import current_organization_id, organization_in_scope

_are_lifted = ContextVar("limits_are_lifted", default=False)


def names() -> list[str]:
    """Return the name of everything that any plan limits, in the order of the plans file."""
    found: list[str] = []
    for plan in plans.PLANS:
        found += [name for name in plan.limits if name not in found]
    return found


def used(limit: str) -> int:
    """Return how much of a limit the organization in scope has taken."""
    if limit == "storage_mb":
        return math.ceil(organization_in_scope().storage_bytes / files.MB)
    if limit in ("members", "guests"):
        return members.count(guests=limit == "guests")
    with including_hidden():
        return db.session.execute(select(func.count()).select_from(_model_of(limit))).scalar_one()


def exceeded(plan: Plan) -> dict[str, int]:
    """Return the limits of this plan that the organization is over, each with what it uses."""
    usage = {name: used(name) for name in plan.limits}
    return {name: count for name, count in usage.items() if count > plan.limits[name]}


def require_writable() -> None:
    """Refuse if the organization is over a limit and its grace period has ended.

    The usage is counted each time, so that it can write again as soon as it fits.
    """
    current = standing.current()
    if current.limit_notice == "read_only" and exceeded(current.plan):
        raise refusals.plan_outgrown(current.plan)


def hold_limit(model: type[TenantModel], adding: int) -> None:
    """Refuse now what the commit would refuse, so as to spare costly work in between."""
    name = model.__tablename__
    if not _are_enforced() or name not in names():
        return
    lock(Organization, current_organization_id())
    plan = standing.current(reload=True).plan
    if name in plan.limits and used(name) + adding > plan.limits[name]:
        raise refusals.over_limit(plan, name)


@contextmanager
def lift_limits() -> Iterator[None]:
    """Let a script add what the plan has no room for, as when it loads a customer's old data."""
    token = _are_lifted.set(True)
    try:
        yield
    finally:
        _are_lifted.reset(token)


def are_lifted() -> bool:
    """Return whether this code runs inside `lift_limits`."""
    return _are_lifted.get()


@signals.allowance_asked.connect
def _allowance(what: str) -> signals.Allowance | None:
    """Tell the core how many members or guests, or how many bytes of storage, the plan allows."""
    if not _are_enforced():
        return None
    plan = standing.current().plan
    limit = "storage_mb" if what == "storage" else what
    if limit not in plan.limits:
        return None
    unit = files.MB if what == "storage" else 1
    return signals.Allowance(plan.limits[limit] * unit, partial(refusals.over_limit, plan, limit))


@signals.work_resuming.connect
def _refuse_work_if_read_only(organization: Organization) -> None:
    if is_on():
        require_writable()


@signals.member_joined.connect
def _refuse_member_over_limit(membership: Membership) -> None:
    """Refuse someone whose invitation held a place that a lesser plan has since taken away."""
    if not _are_enforced():
        return
    limit = "guests" if roles.held_as(membership.role).is_guest else "members"
    most = standing.current().plan.limits.get(limit)
    if most is not None and used(limit) > most:
        raise Refusal(_("This organization has no free place just now. Tell whoever invited you."))


def _model_of(table_name: str) -> Any:
    """Return the table's model if it has one, since the ORM leaves out rows that await erasure."""
    table = Base.metadata.tables[table_name]
    for mapper in Base.registry.mappers:
        if mapper.local_table is table:
            return mapper.base_mapper.class_
    return table


def _are_enforced() -> bool:
    return is_on() and not are_lifted()
