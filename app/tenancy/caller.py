"""Who is asking: what a request has shown about itself, before the gate decides what it may do.

The cookie's reader fills it in, and so does each function decorated with `@gate.caller_loader`. The
gate reads it, and what it then decides is `g.organization` and `g.actor`.
"""

from dataclasses import dataclass, field
from uuid import UUID

from flask import g

from app.models import Organization, User, UserSession
from app.tenancy.actors import Actor, Workspace


@dataclass(frozen=True)
class Grant:
    """Access to one organization for an actor who is not one of its members.

    That is one of the organization's service accounts, or one of the product's staff who is
    looking in. A user's own credentials never make a grant.
    """

    organization: Organization
    actor: Actor
    banner_template: str = ""  # drawn above each page of the workspace
    denied_message: str = ""  # shown in place of the advice to ask an owner for a permission


@dataclass(frozen=True)
class Delegation:
    """A user's leave for a program to act as them, in one organization and not in their account."""

    organization_id: UUID
    program: str  # its name, for the audit log
    basis: str | None = None  # that of the confined session in which the user has agreed


@dataclass(slots=True)
class Caller:
    """What is known so far about whoever has sent the request."""

    # The organization that they ask for, as it was typed.
    slug: str | None = None
    # The session that counts on this page, and the browser's session for the whole account.
    user_session: UserSession | None = None
    ordinary_session: UserSession | None = None
    # The user whom an Authorization header has identified. They have no session.
    bearer_user: User | None = None
    delegation: Delegation | None = None  # if that header is a program's, and not their own
    grant: Grant | None = None
    # Whoever the guard of an `Area` has identified. They are no user, and in no organization.
    area_actor: Actor | None = None
    # The user's organizations, if they came with the session, and those that this request may see.
    all_workspaces: list[Workspace] = field(default_factory=list)
    workspaces: list[Workspace] | None = None

    @property
    def confined_to(self) -> UUID | None:
        """The only organization that they can open, if nothing opens their whole account."""
        if self.delegation:
            return self.delegation.organization_id
        session = None if self.ordinary_session else self.user_session
        return session.confined_to if session else None

    def basis_in(self, organization_id: UUID) -> str | None:
        """Say on whose word they are in this organization, if by a sign-in for it alone."""
        if self.delegation and self.delegation.organization_id == organization_id:
            return self.delegation.basis
        if self.user_session and self.user_session.confined_to == organization_id:
            return self.user_session.basis
        return None

    def set_sessions(
        self,
        ordinary: UserSession | None,
        confined: UserSession | None,
        workspaces: list[Workspace],
    ) -> None:
        self.ordinary_session = ordinary
        self.user_session = confined or ordinary
        self.all_workspaces = workspaces


def current_caller() -> Caller:
    """Return the request's `Caller`, which starts out empty."""
    if "caller" not in g:
        g.caller = Caller()
    caller: Caller = g.caller
    return caller
