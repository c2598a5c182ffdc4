"""Creates an organization, and changes its own settings.

The package's other modules hold the rules for its members, roles, invitations and exports.
`lifecycle` suspends, deletes and restores it.
"""

import json
from typing import Any
from uuid import uuid4

from flask import current_app
from sqlalchemy.orm.attributes import flag_modified

from app.domain import audit, platform_log, rate_limits, signals
from app.domain import currency as currency_rules
from app.domain.errors import Refusal
from app.domain.operations import exclusively, transaction
from app.domain.organizations import members, slugs
from app.domain.text import clean_name
from app.i18n import _
from app.models import Organization, User, databases, db
from app.tenancy import Actor, organization_in_scope, organization_scope, seeing_everything
from app.tenancy.permissions import BUILT_IN_ROLES, OWNER

MAX_METADATA_KB = 16
MAX_METADATA_DEPTH = 32

CREATED = platform_log.action("organization.created", _("created {target}"), shared=True)
RENAMED = audit.action(
    "organization.renamed", _("renamed the organization from {old} to {target}"), for_everyone=True
)
MOVED = audit.action("organization.slug_changed", _("changed the slug from {old} to {new}"))
METADATA_CHANGED = audit.action("organization.metadata_changed", _("changed the metadata"))
TWO_FACTOR_CHANGED = audit.action(
    "organization.two_factor_changed",
    _("made two-factor authentication {state}"),
    for_everyone=True,
    words=[_("required"), _("optional")],
)


def create(
    owner: User,
    name: str,
    ip_address: str | None = None,
    slug: str | None = None,
    metadata: dict[str, Any] | None = None,
    currency: str | None = None,
) -> Organization:
    """Create an organization with this user as its owner. With no slug, the name gives one."""
    if current_app.config["SINGLE_ORGANIZATION"]:
        raise Refusal(_("Organizations cannot be created here."))
    actor = Actor.member(owner, BUILT_IN_ROLES[OWNER], ip_address)
    with transaction(), seeing_everything("nobody has a role in a new organization yet"):
        if ip_address:  # only requests are limited: your own scripts may create any number
            rate_limits.before_new_organization(owner.id)
        organization = create_empty(actor, name, slug)
        _check_metadata(metadata or {})
        organization.meta = metadata or {}
        if currency is not None:
            organization.currency = currency_rules.clean(currency)
        with organization_scope(organization.id):
            members.add(owner, OWNER)
    return organization


def create_empty(actor: Actor, name: str, slug: str | None = None) -> Organization:
    """Create an organization with no members. The caller must add or invite its owner."""
    name = clean_name(name)
    if databases.present():
        url = current_app.config["BASE_URL"]
        raise Refusal(_("Organizations are created at %(url)s.", url=url))
    with transaction():
        # A slug's row refers to its organization, so that is inserted first, with a stand-in.
        organization = Organization(name=name, slug=uuid4().hex)
        organization.currency = current_app.config["DEFAULT_CURRENCY"]
        db.session.add(organization)
        db.session.flush()
        if slug is None:
            slug = slugs.claim_for_name(name, organization.id)
        else:
            slug = slugs.clean(slug)
            slugs.claim(slug, organization.id)
        organization.slug = slug
        with organization_scope(organization.id):
            platform_log.record_in_both(actor, CREATED, organization)
            signals.organization_created.send(organization)
    return organization


def update(
    actor: Actor,
    name: str | None = None,
    slug: str | None = None,
    metadata: dict[str, Any] | None = None,
    currency: str | None = None,
) -> Organization:
    """Change the organization in scope. Whatever is None stays as it is."""
    with exclusively(actor, "org:manage"):
        if currency is not None:
            currency_rules.change(actor, currency)
        organization = organization_in_scope()
        name = organization.name if name is None else clean_name(name)
        if metadata is not None:
            _change_metadata(actor, organization, metadata, name)
        if name != organization.name:
            old_name = organization.name
            organization.name = name
            audit.record(actor, RENAMED, organization, name, old=old_name)
        if slug is not None and slug.strip().lower() != organization.slug:
            _change_slug(actor, organization, slug)
    return organization


def require_two_factor(actor: Actor, required: bool) -> None:
    """Set whether every member must use a second factor. Whoever requires it must have one."""
    with exclusively(actor, "org:manage"):
        organization = organization_in_scope()
        user = db.session.get(User, actor.id) if actor.id else None
        if required and user and not user.two_factor_enabled_at:
            raise Refusal(_("Turn on two-factor authentication for your own account first."))
        if required != organization.requires_two_factor:
            organization.requires_two_factor = required
            state = "required" if required else "optional"
            audit.record(actor, TWO_FACTOR_CHANGED, organization, organization.name, state=state)


def _change_slug(actor: Actor, organization: Organization, typed: str) -> None:
    if current_app.config["SINGLE_ORGANIZATION"]:
        raise Refusal(_("The slug is fixed by this site's settings."), "slug")
    slug = slugs.clean(typed)
    slugs.claim(slug, organization.id)
    if actor.is_customer:
        rate_limits.SLUGS_BY_ORGANIZATION.hit(organization.id)
    old_slug = organization.slug
    organization.slug = slug
    organization.version += 1
    audit.record(actor, MOVED, organization, organization.name, old=old_slug, new=slug)


def _change_metadata(
    actor: Actor, organization: Organization, metadata: dict[str, Any], name: str
) -> None:
    _check_metadata(metadata)
    # To Python, 1 equals True. So we compare the JSON, and tell SQLAlchemy of the change ourselves.
    if json.dumps(metadata) != json.dumps(organization.meta):
        audit.record(actor, METADATA_CHANGED, organization, name)
        organization.meta = metadata
        flag_modified(organization, "meta")


def _check_metadata(metadata: dict[str, Any]) -> None:
    try:
        text = json.dumps(metadata, allow_nan=False, ensure_ascii=False, separators=(",", ":"))
    except ValueError:
        raise Refusal(_("JSON has no NaN or Infinity."), "metadata") from None
    if len(text.encode()) > MAX_METADATA_KB * 1024:
        raise Refusal(_("The limit is %(limit)s KB.", limit=MAX_METADATA_KB), "metadata")
    if _depth(metadata) > MAX_METADATA_DEPTH:
        raise Refusal(_("Nest it at most %(limit)s deep.", limit=MAX_METADATA_DEPTH), "metadata")


def _depth(value: object) -> int:
    """Return how deeply objects and arrays are nested in a JSON value."""
    if isinstance(value, dict):
        value = list(value.values())
    if not isinstance(value, list):
        return 0
    return 1 + max(map(_depth, value), default=0)
