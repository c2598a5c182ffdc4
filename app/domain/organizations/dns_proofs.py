"""Lets an organization prove with a TXT record that a domain name is its own.

It works on any table whose model is a `DomainClaim`. Many organizations can claim one name, and
one at a time can hold it. The macro in templates/components/dns.html shows the record to create.
"""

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
from app.models import Organization, databases, db
from app.models.domain_claims import DomainClaim
from app.tenancy import across_organizations, hosts, organization_scope

Claim = TypeVar("Claim", bound=DomainClaim)

MAX_NAME_LENGTH = 230  # leaves room for the TXT record's own label
NO_ANSWER = _("DNS gave no answer in time, so nothing has changed.")
TAKEN = _("Another organization has proved this name. Remove it there, or delete its TXT record.")


def clean(value: str) -> str:
    """Return the domain name in what someone has typed, which may be a URL or an email address."""
    without_scheme = value.strip()[:2000].split("://", 1)[-1]
    without_path = re.split(r"[/?#]", without_scheme)[0]
    name = hosts.normalize(without_path.rpartition("@")[2]) or ""
    _rest, dot, last_label = name.rpartition(".")
    if not dot or last_label.isdecimal():  # a single word, or an IP address
        raise Refusal(_("Enter a domain name, such as example.com or app.example.com."), "name")
    if len(name) > MAX_NAME_LENGTH:
        raise Refusal(too_long(MAX_NAME_LENGTH), "name")
    return name


def add(model: type[Claim], name: str, limit: int) -> Claim:
    """Add a claim that is not yet proved. Call it with the organization locked."""
    if db.session.scalar(select(model.id).filter_by(name=name)):
        raise Refusal(_("%(name)s is on the list already.", name=name), "name")
    if db.session.execute(select(func.count(model.id))).scalar_one() >= limit:
        raise Refusal(_("The limit is %(limit)s. Remove one first.", limit=limit))
    claim = model(name=name)
    db.session.add(claim)
    return claim


def check(claim: Claim, take_from_holder: Callable[[Claim], None]) -> str | None:
    """Return why the claim cannot hold its name, or None if it can. Raises `dns_records.NoAnswer`.

    If another organization holds the name and its record has gone, `take_from_holder` is called
    with that organization's claim, in its scope and in a transaction of its own.
    """
    db.session.commit()  # no transaction stays open while we wait for DNS
    proofs = dns_records.texts(claim.record_name)
    if claim.proof not in proofs:
        return wrong_record(claim) if proofs else no_record(claim)
    model = type(claim)
    holder_id = holder_of(model, claim.name)
    if holder_id is None or holder_id == claim.organization_id:
        return None
    with transaction(), organization_scope(holder_id):
        holder = lock(Organization, holder_id)
        holders_claim = db.session.scalar(select(model).filter_by(name=claim.name))
        if holder and holders_claim:
            if holders_claim.proof in proofs and not holder.deleted_at:
                return TAKEN
            take_from_holder(holders_claim)
    return None


def holder_of(model: type[DomainClaim], name: str) -> UUID | None:
    """Return the id of the organization that has proved this name, if one has."""
    holder = select(model.organization_id).filter_by(held_name=name)
    with across_organizations("a name is held by one organization at a time"):
        found = db.session.scalar(holder)
        if found is None and databases.present():
            found = db.session.scalar(holder, bind_arguments=databases.in_main())
    return found or databases.organization_with(model.held_name, name)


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
