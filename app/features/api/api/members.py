"""The endpoints for an organization's members."""

from datetime import datetime
from uuid import UUID

from flask import abort
from pydantic import AliasPath, Field

from app.domain.organizations import members, roles
from app.tenancy import any_member, checked_with, current_actor, requires
from app.tenancy.access import despite_sign_in_rules
from app.tenancy.hints import UNRELATED_USER
from app.tenancy.permissions import PERMISSION_NAMES
from app.web.api import Input, Listing, Output, Search, api_blueprint, operation

bp = api_blueprint("members", __name__, "/members")


class MemberRoleIn(Input):
    role: str = Field(max_length=roles.MAX_NAME_LENGTH, examples=["viewer"])


class MemberIn(MemberRoleIn):
    user_id: UUID


class MemberOut(Output):
    id: UUID = Field(description="Of the membership, for a field that refers to a member.")
    user_id: UUID
    name: str = Field(validation_alias=AliasPath("user", "name"))
    email: str = Field(validation_alias=AliasPath("user", "email"))
    role: str
    created_at: datetime


class PermissionOut(Output):
    permission: str
    allowed: bool


@bp.get("")
@any_member
@operation()
def index(query: Search) -> Listing[MemberOut]:
    """List the members."""
    return Listing[MemberOut].page(members.matching_text(query.q), query)


@bp.post("")
@requires("org:manage")
@checked_with(user_id=UNRELATED_USER, role="viewer")
@operation(201, tool=False)
def add(body: MemberIn) -> MemberOut:
    """Add an existing user, without an invitation.

    Only an owner may. The user is told by mail.
    """
    return MemberOut.of(members.add_existing(current_actor(), body.user_id, body.role))


@bp.get("/<uuid:user_id>")
@any_member
@operation()
def show(user_id: UUID) -> MemberOut:
    """Get a member."""
    return MemberOut.of(members.get(user_id))


@bp.patch("/<uuid:user_id>")
@requires("members:assign")
@checked_with(role="viewer")
@operation()
def change_role(user_id: UUID, body: MemberRoleIn) -> MemberOut:
    """Change a member's role."""
    return MemberOut.of(members.change_role(current_actor(), user_id, body.role))


@bp.delete("/me")
@any_member
@despite_sign_in_rules
@operation()
def leave() -> None:
    """Leave the organization."""
    members.leave(current_actor())


@bp.delete("/<uuid:user_id>")
@requires("members:remove")
@operation()
def remove(user_id: UUID) -> None:
    """Remove a member."""
    members.remove(current_actor(), user_id)


@bp.get("/<uuid:user_id>/permissions/<permission>")
@any_member
@checked_with(permission="audit:view")
@operation()
def check(user_id: UUID, permission: str) -> PermissionOut:
    """Ask whether a member holds a permission, such as audit:view."""
    role = roles.held_as(members.get(user_id).role)
    if permission not in PERMISSION_NAMES:
        abort(404)
    return PermissionOut(permission=permission, allowed=permission in role.permissions)
