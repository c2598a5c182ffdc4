"""The core's tables, and which tables belong to no organization."""

from typing import TypeVar

from app.models.audit import AuditEvent, PlatformEvent
from app.models.base import Base, Model, db, now
from app.models.exports import DataExport
from app.models.flags import Flag, FlagOverride
from app.models.members import CustomRole, Invitation, Membership
from app.models.organizations import Organization, Slug
from app.models.outbox import OutboxTask
from app.models.rate_limits import RateCount
from app.models.secret_links import SecretLink
from app.models.tenant import TenantModel, globally_unique, tenant_reference
from app.models.users import (
    AccountEvent,
    AccountToken,
    Credentials,
    LinkedAccount,
    RecoveryCode,
    User,
    UserSession,
)
from app.models.visibility import EVERYONE, VisibleTo

# The tables that belong to no organization. Think before adding one: unless its rows refer to a
# user or an organization, every organization can read all of it.
GLOBAL_TABLES = {
    "account_events",
    "account_tokens",
    "credentials",
    "flags",
    "form_receipts",
    "linked_accounts",
    "organizations",
    "outbox",
    "platform_events",
    "rate_counts",
    "recovery_codes",
    "recurring_jobs",
    "sessions",
    "slugs",
    "users",
}

# The global tables that are the platform's own. In an organization's scope, a statement on one has
# to name its rows.
PLATFORM_TABLES = {
    "form_receipts",
    "platform_events",
    "rate_counts",
    "recurring_jobs",
}

__all__ = [
    "EVERYONE",
    "GLOBAL_TABLES",
    "PLATFORM_TABLES",
    "AccountEvent",
    "AccountToken",
    "AuditEvent",
    "Base",
    "Credentials",
    "CustomRole",
    "DataExport",
    "Flag",
    "FlagOverride",
    "Invitation",
    "LinkedAccount",
    "Membership",
    "Model",
    "Organization",
    "OutboxTask",
    "PlatformEvent",
    "RateCount",
    "RecoveryCode",
    "SecretLink",
    "Slug",
    "TenantModel",
    "User",
    "UserSession",
    "VisibleTo",
    "db",
    "global_table",
    "globally_unique",
    "now",
    "platform_table",
    "tenant_reference",
]

ModelClass = TypeVar("ModelClass", bound=type[Base])


def global_table(model: ModelClass) -> ModelClass:
    """Decorate a model to add its table to GLOBAL_TABLES, from the model's own file."""
    GLOBAL_TABLES.add(model.__tablename__)
    return model


def platform_table(model: ModelClass) -> ModelClass:
    """Decorate a model to add its table to both GLOBAL_TABLES and PLATFORM_TABLES."""
    PLATFORM_TABLES.add(model.__tablename__)
    return global_table(model)
