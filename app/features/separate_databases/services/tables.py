"""Sorts the tables by what a move does with their rows."""

from typing import Any

from sqlalchemy import Column, Table

from app.domain.deleting import purging
from app.domain.organizations import snapshots
from app.features.separate_databases.models import SeparateAccount, Signpost
from app.models import Base
from app.models.placement import PLACEMENTS, Placement
from app.tenancy.global_tables import owner_of

USERS = Base.metadata.tables["users"]
MEMBERSHIPS = Base.metadata.tables["memberships"]
CREDENTIALS = Base.metadata.tables["credentials"]
SESSIONS = Base.metadata.tables["sessions"]
OUTBOX = Base.metadata.tables["outbox"]
SLUGS = Base.metadata.tables["slugs"]
ACCOUNTS = Base.metadata.tables[SeparateAccount.__tablename__]
SIGNPOSTS = Base.metadata.tables[Signpost.__tablename__]
# A move deals with each of these by itself.
KNOWN = {"organizations", USERS.name, OUTBOX.name, SLUGS.name, ACCOUNTS.name, SIGNPOSTS.name}


def of_organization() -> list[Table]:
    """Return the tenant tables, each after those that it cannot do without."""
    tenant_tables = snapshots.tables()
    with_keys = list(purging.referrers_first(tenant_tables))
    return [*reversed(with_keys), *(table for table in tenant_tables if not table.primary_key)]


def of_account() -> dict[Table, Column[object]]:
    """Return the tables that go with a user, parents first, each with its column for the user."""
    found = {}
    for table in Base.metadata.sorted_tables:
        owner = owner_of(table.name)
        goes_along = PLACEMENTS.get(table.name) in (
            None,
            Placement.WITH_ACCOUNT,
            Placement.CREDENTIAL,
        )
        if owner and owner.is_user and goes_along and table is not USERS:
            found[table] = table.c[owner.column]
    return found


def references_to_users() -> list[Column[Any]]:
    """Return the columns that refer to a user, from tables that are no part of an account."""
    others = set(Base.metadata.tables.values()) - {*of_account(), SESSIONS}
    return [key.parent for table in others for key in table.foreign_keys if key.references(USERS)]


def placed(placement: Placement) -> list[Table]:
    """Return the tables that have this placement, parents first."""
    return [each for each in Base.metadata.sorted_tables if PLACEMENTS.get(each.name) is placement]
