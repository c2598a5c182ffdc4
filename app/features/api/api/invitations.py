"""The endpoints for the invitations that an organization sends, and those that a user receives."""

from datetime import datetime
from uuid import UUID

from pydantic import AliasPath, Field

from app.domain.errors import Refusal
from app.domain.onboarding import joining
from app.domain.organizations import invitations, roles
from app.domain.paging import timeline_in
from app.domain.text import MAX_EMAIL_LENGTH, MAX_NAME_LENGTH
from app.features.api.views.bearers import calling_user
from app.tenancy import current_actor, requires, signed_in
from app.tenancy.access import PREFIX
from app.web.api import Input, Listing, Output, Paging, Search, api_blueprint, operation
from app.web.authentication import client

bp = api_blueprint("invitations", __name__, inside=False)


class InvitationIn(Input):
    email: str = Field(max_length=MAX_EMAIL_LENGTH, examples=["ann@example.com"])
    role: str = Field(max_length=roles.MAX_NAME_LENGTH, examples=["viewer"])
    name: str = Field("", max_length=MAX_NAME_LENGTH)


class InvitationOut(Output):
    id: UUID
    organization_name: str = Field(validation_alias=AliasPath("organization", "name"))
    organization_slug: str = Field(validation_alias=AliasPath("organization", "slug"))
    email: str
    name: str
    role: str
    created_at: datetime
    expires_at: datetime


@bp.get(f"{PREFIX}/invitations")
@requires("members:invite")
@operation()
def index(query: Search) -> Listing[InvitationOut]:
    """List the invitations that have not been accepted, expired ones included."""
    return Listing[InvitationOut].page(invitations.matching_text(query.q), query)


@bp.post(f"{PREFIX}/invitations")
@requires("members:invite")
@operation(201, destructive=True)
def send(body: InvitationIn) -> InvitationOut:
    """Invite someone.

    The link goes to their mailbox alone. Inviting an address again replaces its link and role,
    and its name if one is given.
    """
    token = invitations.invite(current_actor(), body.email, body.role, body.name)
    return InvitationOut.of(joining.by_token(token))


@bp.delete(f"{PREFIX}/invitations/<uuid:invitation_id>")
@requires("members:invite")
@operation()
def revoke(invitation_id: UUID) -> None:
    """Revoke an invitation."""
    invitations.revoke(current_actor(), invitation_id)


@bp.get("/invitations")
@signed_in
@operation()
def received(query: Paging) -> Listing[InvitationOut]:
    """List the pending invitations to the caller's address, once that is confirmed."""
    found = timeline_in(joining.pending_for(calling_user()), query.cursor, query.limit)
    return Listing[InvitationOut].holding(found.items, found.older)


@bp.post("/invitations/<uuid:invitation_id>/accept")
@signed_in
@operation()
def accept(invitation_id: UUID) -> InvitationOut:
    """Accept an invitation to the caller's confirmed address."""
    invitation = joining.by_id(calling_user(), invitation_id)
    if invitation.accepted_at:
        raise Refusal("This invitation has been accepted already.")
    accepted = InvitationOut.of(invitation)
    joining.accept(invitation, calling_user(), client())
    return accepted
