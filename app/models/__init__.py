"""The tables. Import each new model here, so that migrations and the guards know of it."""

from app.models.accounts import (
    AccountEvent,
    AccountToken,
    Credentials,
    RecoveryCode,
    User,
    UserSession,
)
from app.models.audit import AuditEvent
from app.models.base import Base, Model, db, now
from app.models.gallery import Image
from app.models.members import CustomRole, Invitation, Membership
from app.models.organizations import Organization, Slug
from app.models.outbox import OutboxTask
from app.models.rate_limits import RateCount
from app.models.tenant import TenantModel, globally_unique, tenant_reference

# The tables that belong to no organization and that nothing filters. Think before adding one.
GLOBAL_TABLES = {
    "account_events",
    "account_tokens",
    "credentials",
    "organizations",
    "outbox",
    "rate_counts",
    "recovery_codes",
    "sessions",
    "slugs",
    "users",
}

__all__ = [
    "GLOBAL_TABLES",
    "AccountEvent",
    "AccountToken",
    "AuditEvent",
    "Base",
    "Credentials",
    "CustomRole",
    "Image",
    "Invitation",
    "Membership",
    "Model",
    "Organization",
    "OutboxTask",
    "RateCount",
    "RecoveryCode",
    "Slug",
    "TenantModel",
    "User",
    "UserSession",
    "db",
    "globally_unique",
    "now",
    "tenant_reference",
]
