"""The endpoints for organizations themselves."""

from datetime import datetime
from uuid import UUID

from pydantic import Field, JsonValue
from sqlalchemy import select
from sqlalchemy.orm import undefer

from app.domain import organizations
from app.domain.organizations import lifecycle
from app.domain.paging import timeline_of
from app.domain.text import MAX_NAME_LENGTH
from app.features.api.views.bearers import calling_user
from app.models import Organization
from app.tenancy import (
    any_caller,
    any_member,
    current_actor,
    current_caller,
    current_organization,
    current_workspaces,
    requires,
    signed_in,
)
from app.tenancy.access import PREFIX, for_delegates
from app.tenancy.actors import Workspace
from app.tenancy.gate import MAX_SLUG_LENGTH, unmet_rule
from app.tenancy.permissions import OWNER
from app.web.api import Changes, Input, Listing, Output, Paging, api_blueprint, operation
from app.web.authentication import client

bp = api_blueprint("organizations", __name__, inside=False)


class OrganizationIn(Input):
    name: str = Field(min_length=1, max_length=MAX_NAME_LENGTH)
    slug: str = Field(
        default_factory=str,
        min_length=1,
        max_length=MAX_SLUG_LENGTH,
        description="A new organization without one gets it from its name.",
    )
    metadata: dict[str, JsonValue] = Field(
        default_factory=dict,
        description=f"Your own data, up to {organizations.MAX_METADATA_KB} KB. Replaced whole.",
    )
    currency: str = Field(
        default_factory=str,
        pattern="^[A-Z]{3}$",
        examples=["EUR"],
        description="An ISO 4217 code. Amounts that are stored keep theirs.",
    )


class OrganizationOut(Output):
    id: UUID
    name: str
    slug: str
    metadata: dict[str, JsonValue]
    currency: str = Field(description="The ISO 4217 code that new rows with amounts get.")
    requires_two_factor: bool
    session_version: int = Field(description="Tenant tokens with a lower one are stale.")
    created_at: datetime
    role: str = Field(description="The caller's.")


@bp.get("/organizations")
@any_caller
@for_delegates
@operation()
def index(query: Paging) -> Listing[OrganizationOut]:
    """List the caller's organizations, but for those that the key cannot open."""
    role_names = {}
    for workspace in current_workspaces():
        if _can_open(workspace):
            role_names[workspace.organization.id] = workspace.role.name
    own = select(Organization).where(Organization.id.in_(role_names))
    found = timeline_of(own.options(undefer(Organization.meta)), query.cursor, per_page=query.limit)
    items = [_describe(each, role_names[each.id]) for each in found.items]
    return Listing[OrganizationOut].holding(items, found.older)


@bp.post("/organizations")
@signed_in
@operation(201)
def create(body: OrganizationIn) -> OrganizationOut:
    """Create an organization, with the caller as its owner."""
    created = organizations.create(
        calling_user(),
        body.name,
        client().ip_address,
        body.slug or None,
        body.metadata,
        body.currency or None,
    )
    return _describe(created, OWNER)


@bp.get(PREFIX)
@any_member
@operation()
def show() -> OrganizationOut:
    """Get an organization."""
    return _describe(current_organization(), current_actor().role.name)


@bp.patch(PREFIX)
@requires("org:manage")
@operation()
def update(body: Changes[OrganizationIn]) -> OrganizationOut:
    """Change an organization."""
    organization = organizations.update(current_actor(), **body)
    return _describe(organization, current_actor().role.name)


@bp.delete(PREFIX)
@requires("org:delete")
@operation()
def delete() -> None:
    """Delete an organization.

    It closes at once, and is erased after a grace period.
    """
    organization = current_organization()
    lifecycle.delete(current_actor(), organization.id, organization.slug)


def _can_open(workspace: Workspace) -> bool:
    """Say whether the gate would let the caller into this organization."""
    if not workspace.organization.is_open or workspace.role.is_guest:
        return False
    if current_caller().grant:  # the rules for signing in do not apply to an organization's key
        return True
    if workspace.organization.requires_two_factor and not calling_user().two_factor_enabled_at:
        return False
    return unmet_rule(workspace) is None


def _describe(organization: Organization, role_name: str) -> OrganizationOut:
    return OrganizationOut(
        id=organization.id,
        name=organization.name,
        slug=organization.slug,
        metadata=organization.meta,
        currency=organization.currency,
        requires_two_factor=organization.requires_two_factor,
        session_version=organization.session_version,
        created_at=organization.created_at,
        role=role_name,
    )
