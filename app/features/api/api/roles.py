"""The endpoints for an organization's roles."""

from typing import Annotated, Any
from uuid import UUID

from pydantic import Field

from app.domain.organizations import roles
from app.domain.paging import EPOCH, timeline_in
from app.models import CustomRole
from app.tenancy import any_member, current_actor, requires
from app.tenancy.permissions import BUILT_IN_ROLES, PERMISSION_NAMES, is_shown
from app.web.api import Changes, Input, Listing, Output, Paging, Query, api_blueprint, operation

bp = api_blueprint("roles", __name__, "/roles")


def _list_permissions(schema: dict[str, Any]) -> None:
    """List them when the schema is built. At import, some features have not declared theirs."""
    schema["enum"] = sorted(filter(is_shown, PERMISSION_NAMES))


PermissionName = Annotated[str, Field(json_schema_extra=_list_permissions)]


class RoleIn(Input):
    name: str = Field(min_length=1, max_length=roles.MAX_NAME_LENGTH)
    permissions: list[PermissionName] = Field(max_length=1000)


class RoleOut(Output):
    id: UUID | None = Field(description="Null for a built-in role, which cannot be changed.")
    name: str
    permissions: list[str]


class Replacement(Query):
    role: str = Field(
        "", max_length=roles.MAX_NAME_LENGTH, description="For those who hold the deleted one."
    )


@bp.get("")
@any_member
@operation()
def index(query: Paging) -> Listing[RoleOut]:
    """List the custom roles, and then the built-in ones."""
    built_in = _built_in_roles_as_rows()
    found = timeline_in([*roles.custom(), *built_in], query.cursor, query.limit)
    items = [
        RoleOut(id=None if row in built_in else row.id, name=row.name, permissions=row.permissions)
        for row in found.items
    ]
    return Listing[RoleOut].holding(items, found.older)


@bp.post("")
@requires("roles:manage")
@operation(201)
def create(body: RoleIn) -> RoleOut:
    """Create a custom role, from permissions that the caller holds."""
    return RoleOut.of(roles.create(current_actor(), body.name, body.permissions))


@bp.patch("/<uuid:role_id>")
@requires("roles:manage")
@operation()
def update(role_id: UUID, body: Changes[RoleIn]) -> RoleOut:
    """Change a custom role."""
    return RoleOut.of(roles.edit(current_actor(), role_id, **body))


@bp.delete("/<uuid:role_id>")
@requires("roles:manage")
@operation()
def delete(role_id: UUID, query: Replacement) -> None:
    """Delete a custom role."""
    roles.delete(current_actor(), role_id, query.role)


def _built_in_roles_as_rows() -> list[CustomRole]:
    """Return unsaved rows that are older than any real one, so that one cursor pages them all."""
    return [
        CustomRole(
            id=UUID(int=rank),
            created_at=EPOCH,
            name=role.name,
            permissions=sorted(filter(is_shown, role.permissions)),
        )
        for rank, role in enumerate(reversed(BUILT_IN_ROLES.values()))
        if not role.is_guest or roles.has_guests()
    ]
