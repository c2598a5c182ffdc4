"""Proving a name in DNS with a TXT record: what custom hostnames and email domains share."""

import re
from collections.abc import Callable
from typing import TypeVar
from uuid import UUID

from sqlalchemy import func, select

from app.adapters import dns_records
from app.domain.errors import Refusal
from app.domain.operations import lock, transaction
from app.domain.text import too_long
from app.i18n import _
from app.models import Organization, db
from app.models.domain_claims import DomainClaim
from app.tenancy import across_organizations, hosts, organization_scope

Claim = TypeVar("Claim", bound=DomainClaim)

MAX_NAME_LENGTH = 230  # leaves room for the TXT record's own label
NO_ANSWER = _("DNS gave no answer in time, so nothing has changed.")
TAKEN = _("Another organization has proved this name. Remove it there, or delete its TXT record.")


def clean(value: str) -> str:
    """The name in what someone has typed or pasted, be that a URL or an email address."""
    authority = re.split(r"[/?#]", value.strip()[:2000].split("://", 1)[-1])[0]
    name = hosts.normalize(authority.rpartition("@")[2])
    if not name or "." not in name or name.rpartition(".")[2].isdecimal():
        raise Refusal(_("Enter a domain name, such as example.com or app.example.com."), "name")
    if len(name) > MAX_NAME_LENGTH:
        raise Refusal(too_long(MAX_NAME_LENGTH), "name")
    return name


def add(model: type[Claim], name: str, limit: int) -> Claim:
    """A step of an operation that holds the organization."""
    if db.session.scalar(select(model.id).filter_by(name=name)):
        raise Refusal(_("%(name)s is on the list already.", name=name), "name")
    if db.session.execute(select(func.count(model.id))).scalar_one() >= limit:
        raise Refusal(_("The limit is %(limit)s. Remove one first.", limit=limit))
    claim = model(name=name)
    db.session.add(claim)
    return claim


def objection(claim: Claim, dispossess: Callable[[Claim], None]) -> str | None:
    """Why the claim cannot hold its name, or None if it can. Raises `dns_records.NoAnswer`.

    Another organization that holds the name and no longer has a record is dispossessed, in its own
    scope and transaction.
    """
    db.session.commit()  # no transaction stays open while we wait for DNS
    proofs = dns_records.texts(claim.record_name)
    if claim.proof not in proofs:
        return wrong_record(claim) if proofs else no_record(claim)
    model = type(claim)
    holder = holder_of(model, claim.name)
    if holder is None or holder == claim.organization_id:
        return None
    with transaction(), organization_scope(holder):
        organization = lock(Organization, holder)
        if organization and (rival := db.session.scalar(select(model).filter_by(name=claim.name))):
            if rival.proof in proofs and not organization.deleted_at:
                return TAKEN
            dispossess(rival)
    return None


def no_record(claim: DomainClaim) -> str:
    return _(
        "%(record)s has no TXT record. A change in DNS can take an hour to show.",
        record=claim.record_name,
    )


def wrong_record(claim: DomainClaim) -> str:
    return _(
        "%(record)s has a TXT record, but not with this value. "
        "A change in DNS can take an hour to show.",
        record=claim.record_name,
    )


def holder_of(model: type[DomainClaim], name: str) -> UUID | None:
    with across_organizations("a name is held by one organization at a time"):
        return db.session.scalar(select(model.organization_id).filter_by(held_name=name))
