"""The tables."""

import importlib
import pkgutil

from app.models.audit import AuditEvent, PlatformEvent
from app.models.base import Base, Model, db, now
from app.models.exports import DataExport
from app.models.flags import Flag, FlagOverride
from app.models.gallery import Image
from app.models.hostnames import Hostname
from app.models.keys import OrganizationKey, PersonalKey, SigningKey
from app.models.members import CustomRole, Invitation, Membership
from app.models.operators import Operator, OperatorCredentials, OperatorSession, SupportSession
from app.models.organizations import Organization, Slug
from app.models.outbox import OutboxTask
from app.models.rate_limits import RateCount
from app.models.secret_links import SecretLink
from app.models.sso import SsoDomain, SsoIdentity, SsoProvider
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

# The tables that belong to no organization and that nothing filters. Think before adding one.
GLOBAL_TABLES = {
    "account_events",
    "account_tokens",
    "credentials",
    "flags",
    "linked_accounts",
    "operator_credentials",
    "operator_sessions",
    "operators",
    "organizations",
    "outbox",
    "personal_keys",
    "platform_events",
    "rate_counts",
    "recovery_codes",
    "sessions",
    "signing_keys",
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
    "DataExport",
    "Flag",
    "FlagOverride",
    "Hostname",
    "Image",
    "Invitation",
    "LinkedAccount",
    "Membership",
    "Model",
    "Operator",
    "OperatorCredentials",
    "OperatorSession",
    "Organization",
    "OrganizationKey",
    "OutboxTask",
    "PersonalKey",
    "PlatformEvent",
    "RateCount",
    "RecoveryCode",
    "SecretLink",
    "SigningKey",
    "Slug",
    "SsoDomain",
    "SsoIdentity",
    "SsoProvider",
    "SupportSession",
    "TenantModel",
    "User",
    "UserSession",
    "db",
    "globally_unique",
    "now",
    "tenant_reference",
]

# Migrations and the guards then know of every model in this package, whether or not it is above.
for _module in pkgutil.walk_packages(__path__, f"{__name__}."):
    importlib.import_module(_module.name)
