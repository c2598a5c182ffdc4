"""Identifies a provider by its token. The token counts on SCIM's routes alone, and only it does."""

from uuid import UUID

from flask import abort, request

from app.domain import rate_limits
from app.features.scim.services import directories
from app.models import Slug, db
from app.tenancy import Actor, current_caller
from app.tenancy.actors import register_customer_kind
from app.tenancy.caller import Grant
from app.tenancy.gate import SignInRequired, caller_loader, could_be_slug
from app.tenancy.permissions import Role
from app.web.hosts import other_host

BLUEPRINT = "scim"
# This only gets it through the gate. The changes are made as `directories.PROVIDER`.
ROLE = Role("directory", frozenset({"members:remove"}))
REQUESTS_BY_ORGANIZATION = rate_limits.SharedLimit("scim", "3000 per minute")


@caller_loader
def _identify_provider() -> None:
    if request.blueprint != BLUEPRINT:
        return
    if other_host():  # a token that is sent there passes through the customer's DNS
        abort(404)
    scheme, _space, token = request.headers.get("Authorization", "").partition(" ")
    directory = directories.authenticate(token.strip()) if scheme.lower() == "bearer" else None
    caller = current_caller()
    if directory is None or _holder_of(caller.slug or "") != directory.organization_id:
        raise SignInRequired
    REQUESTS_BY_ORGANIZATION.hit(directory.organization_id)
    caller.slug = directory.organization.slug  # a provider follows no redirect from an old one
    actor = Actor("scim", "Directory sync", ROLE, directory.id, ip_address=request.remote_addr)
    caller.grant = Grant(directory.organization, actor)


def _holder_of(slug: str) -> UUID | None:
    row = db.session.get(Slug, slug.lower()) if could_be_slug(slug) else None
    return row.organization_id if row else None


register_customer_kind("scim", lambda _directory_id: ROLE)
