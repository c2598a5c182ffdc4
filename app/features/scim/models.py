"""An organization's token, and the copy of its provider's people and groups.

The copy is kept apart from the memberships, since it also has people who are no members.
"""

from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import JSON, Index, String, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.models import Organization, TenantModel, globally_unique, now, tenant_reference
from app.models.erasures import NEVER_HIDDEN
from app.models.placement import Placement, place
from app.models.visibility import EVERYONE

MAX_NAME_LENGTH = 255


class ScimDirectory(TenantModel):
    """An organization has one, from when an owner makes its token."""

    __tablename__ = "scim_directories"
    __table_args__ = (UniqueConstraint("organization_id"), globally_unique("token_hash"))
    __restricted__ = True
    __visible_to__ = EVERYONE

    token_hash: Mapped[str] = mapped_column(String(64))
    # The user who has seen the token. It is no foreign key, so that it outlasts their account.
    maker_id: Mapped[UUID | None]
    role: Mapped[str] = mapped_column(String(40))  # for those who are in no group that has one
    last_used_at: Mapped[datetime | None]

    organization: Mapped[Organization] = relationship(lazy="joined", innerjoin=True)


class Synced:
    """The columns by which a provider finds a person or a group again."""

    name: Mapped[str] = mapped_column(String(MAX_NAME_LENGTH))  # its userName or displayName
    folded_name: Mapped[str] = mapped_column(String(MAX_NAME_LENGTH))
    external_id: Mapped[str | None] = mapped_column(String(MAX_NAME_LENGTH))
    updated_at: Mapped[datetime] = mapped_column(default=now)


class ScimUser(Synced, TenantModel):
    __tablename__ = "scim_users"
    __table_args__ = (
        UniqueConstraint("organization_id", "folded_name"),
        Index(None, "organization_id", "external_id"),
        Index(None, "organization_id", "email"),
    )
    __restricted__ = True
    __visible_to__ = EVERYONE

    attributes: Mapped[dict[str, Any]] = mapped_column(JSON)  # as sent, without a password
    email: Mapped[str | None] = mapped_column(String(254))
    is_active: Mapped[bool]
    full_name: Mapped[str] = mapped_column(String(100))
    has_role_of_group: Mapped[bool] = mapped_column(default=False)


class ScimAccount(TenantModel):
    """An account that is known to be this person's. See services/links.py."""

    __tablename__ = "scim_accounts"
    __table_args__ = (
        tenant_reference("person_id", "scim_users", "CASCADE"),
        UniqueConstraint("organization_id", "account_id"),
        Index(None, "organization_id", "person_id"),
    )
    __restricted__ = True
    __visible_to__ = EVERYONE

    person_id: Mapped[UUID]
    account_id: Mapped[UUID]  # no foreign key, since they need not be a member


class ScimGroup(Synced, TenantModel):
    __tablename__ = "scim_groups"
    __table_args__ = (UniqueConstraint("organization_id", "folded_name"),)
    __restricted__ = True

    role: Mapped[str | None] = mapped_column(String(40))  # an owner chooses it


class ScimGroupUser(TenantModel):
    __tablename__ = "scim_group_users"
    __table_args__ = (
        tenant_reference("group_id", "scim_groups", "CASCADE"),
        tenant_reference("person_id", "scim_users", "CASCADE"),
        UniqueConstraint("organization_id", "group_id", "person_id"),
        Index(None, "organization_id", "person_id"),
    )
    __restricted__ = True

    group_id: Mapped[UUID]
    person_id: Mapped[UUID]


# A provider may use a name again as soon as it has deleted its holder.
NEVER_HIDDEN.update([ScimUser.__tablename__, ScimGroup.__tablename__])


place(ScimDirectory.__tablename__, Placement.IN_EACH)  # its URLs name the organization
