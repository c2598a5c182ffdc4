"""Makes, checks and claims slugs, the part of a URL that names an organization.

A slug that one organization has had is never given to another, so an old link cannot mislead.
"""

import re
import secrets
from uuid import UUID

from anyascii import anyascii
from sqlalchemy import select

from app.domain.errors import Refusal
from app.domain.text import refuse_unprintable, too_long
from app.i18n import _
from app.models import Organization, Slug, databases, db
from app.models.engine import upsert
from app.tenancy.gate import MAX_SLUG_LENGTH
from app.tenancy.hosts import RESERVED

SLUG = re.compile(r"[a-z0-9]+(-[a-z0-9]+)*")


def from_name(name: str) -> str:
    """Turn "Müller & Söhne" into muller-sohne. The result may be reserved or taken."""
    words = re.findall(r"[a-z0-9]+", anyascii(name).lower().replace("'", ""))
    return "-".join(words)[:40].rstrip("-") or "organization"


def clean(value: str) -> str:
    """Check a slug that someone has typed, and return it in lower case."""
    slug = value.strip().lower()
    if len(slug) > MAX_SLUG_LENGTH:
        raise Refusal(too_long(MAX_SLUG_LENGTH), "slug")
    if not SLUG.fullmatch(slug):
        raise Refusal(_("Use letters a to z and digits, with single hyphens between them."), "slug")
    if slug in RESERVED:
        raise Refusal(_("“%(slug)s” is reserved. Choose another.", slug=slug), "slug")
    return slug


def find_organization(slug: str) -> Organization:
    """Return the organization that has this slug now, even a deleted one. Refuse if none has."""
    refuse_unprintable(slug, "slug")
    found = db.session.scalar(select(Organization).filter_by(slug=slug.strip().lower()))
    if found is None:
        raise Refusal(f"No organization has the slug {slug}.", "slug")
    return found


def claim(slug: str, organization_id: UUID) -> None:
    """Take this slug, or refuse. An organization may go back to one that it had before."""
    if databases.present():
        with databases.using(None):  # the main database knows every organization's slugs
            claim(slug, organization_id)
    if not _insert(slug, organization_id):
        holder = db.session.get_one(Slug, slug, populate_existing=True)
        if holder.organization_id != organization_id:
            raise Refusal(_("“%(slug)s” is taken. Choose another.", slug=slug), "slug")


def claim_for_name(name: str, organization_id: UUID) -> str:
    """Take the name's own slug, or failing that, one with a random ending."""
    base = from_name(name)
    slug = base
    while slug in RESERVED or not _insert(slug, organization_id):
        slug = f"{base}-{secrets.token_hex(2)}"
    return slug


def _insert(slug: str, organization_id: UUID) -> bool:
    """Return False if the slug is taken. The primary key settles a race between two inserts."""
    insert = upsert(Slug).values(slug=slug, organization_id=organization_id)
    return db.session.scalar(insert.on_conflict_do_nothing().returning(Slug.slug)) is not None
