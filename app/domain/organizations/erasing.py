"""Erases a deleted organization once its grace period is over.

Its rows go a batch at a time, so that no other writer waits long. Then its files go.
"""

from typing import Any

from sqlalchemy import inspect
from sqlalchemy.orm import ONETOMANY
from sqlalchemy.orm.attributes import set_committed_value

from app.domain import files, outbox, platform_log, signals
from app.domain.deleting import purging
from app.domain.operations import give_way, lock, transaction
from app.domain.organizations import snapshots
from app.i18n import _
from app.models import Organization, TenantModel, db, now
from app.tenancy import Actor, current_organization_id

PURGED = platform_log.action("organization.purged", "erased {target}")


@outbox.task("organizations.purge", sees_everything="every row goes")
def purge() -> None:
    """Begin to erase the organization in scope, unless it has been restored meanwhile."""
    organization = lock(Organization, current_organization_id())
    if organization is None or organization.purge_at is None or organization.purge_at > now():
        return
    signals.organization_purging.send(organization)
    system = Actor.system(_("end of the grace period"))
    platform_log.record(system, PURGED, organization, organization.name, slug=organization.slug)
    _erase.function()


@outbox.task("organizations.erase", atomic=False, sees_everything="every row goes")
def _erase(is_sequel: bool = False) -> None:
    """Erase one batch and queue the next, or erase the organization itself if little is left."""
    if is_sequel:
        give_way()
    with transaction():
        organization = lock(Organization, current_organization_id())
        if organization is None:
            return
        if purging.erase_a_batch(snapshots.tables()):
            _erase.enqueue(is_sequel=True)
            return
        _leave_children_to_the_database(organization)
        db.session.delete(organization)
        files.remove_folder.enqueue("")  # the organization's whole folder


def _leave_children_to_the_database(organization: Organization) -> None:
    """Make its relationships seem empty, or SQLAlchemy would load and delete row by row."""
    for relationship in inspect(Organization).relationships:
        is_to_tenant_rows = issubclass(relationship.mapper.class_, TenantModel)
        if is_to_tenant_rows and relationship.direction is ONETOMANY:
            nothing: list[Any] | None = [] if relationship.uselist else None
            set_committed_value(organization, relationship.key, nothing)
