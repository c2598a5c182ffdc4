"""The tables. Import each new model here, so that migrations and the guards know of it."""

from app.models.accounts import Credentials, User, UserSession
from app.models.audit import AuditEvent
from app.models.base import Base, Model, db, now
from app.models.gallery import Image
from app.models.members import Membership
from app.models.organizations import Organization, Slug
from app.models.outbox import OutboxTask
from app.models.tenant import TenantModel, tenant_reference

# The tables that belong to no organization and that nothing filters. Think before adding one.
GLOBAL_TABLES = {
    "credentials",
    "organizations",
    "outbox",
    "sessions",
    "slugs",
    "users",
}

__all__ = [
    "GLOBAL_TABLES",
    "AuditEvent",
    "Base",
    "Credentials",
    "Image",
    "Membership",
    "Model",
    "Organization",
    "OutboxTask",
    "Slug",
    "TenantModel",
    "User",
    "UserSession",
    "db",
    "now",
    "tenant_reference",
]
