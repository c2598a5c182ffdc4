"""The JSON API. An endpoint calls the same domain function as the page that does the same."""

from app.blueprints.api import (
    audit,
    caller,
    gallery,
    invitations,
    members,
    organizations,
    reference,
    roles,
    tokens,
)

BLUEPRINTS = [
    reference.bp,
    caller.bp,
    organizations.bp,
    members.bp,
    invitations.bp,
    roles.bp,
    audit.bp,
    tokens.bp,
    gallery.bp,
]
