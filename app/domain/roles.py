"""The roles of the organization in scope."""

from app.domain.errors import Refusal
from app.tenancy import Actor
from app.tenancy.permissions import BUILT_IN_ROLES, Role


def available() -> list[Role]:
    return list(BUILT_IN_ROLES.values())


def grantable_by(actor: Actor) -> list[Role]:
    return [role for role in available() if actor.covers(role)]


def held_as(name: str) -> Role:
    return BUILT_IN_ROLES[name]


def grantable(actor: Actor, name: str) -> Role:
    """The role of that name, provided that the actor may give it to someone."""
    role = next((role for role in available() if role.name == name), None)
    if role is None:
        raise Refusal("Choose one of the organization's roles.", "role")
    if not actor.covers(role):
        raise Refusal(f"You cannot give the {role.label} role: it is greater than yours.", "role")
    return role
