"""Adds, checks and removes custom hostnames, for the pages, the command and the worker alike.

A hostname is unverified until its TXT record is found. It is verified while it waits for its CNAME
record or its certificate, and then it is active. A record that has gone moves it back. A check that
fails moves nothing.
"""

import logging
import time
from collections.abc import Sequence
from datetime import datetime, timedelta
from uuid import UUID

from flask import current_app
from sqlalchemy import select, update
from sqlalchemy.exc import IntegrityError

from app.domain import audit, outbox, platform_log, rate_limits, samples, signals
from app.domain.accounts import sessions
from app.domain.errors import Refusal
from app.domain.operations import exclusively, transaction
from app.domain.organizations import dns_proofs, members
from app.domain.text import fit
from app.domain.upkeep import jobs
from app.features.hostnames.adapters import cloudflare
from app.features.hostnames.models import ACTIVE, UNVERIFIED, Hostname
from app.features.hostnames.services import checks, problems
from app.features.hostnames.services.checks import Finding
from app.i18n import _
from app.models import Organization, databases, db, now
from app.tenancy import (
    Actor,
    across_organizations,
    current_organization_id,
    find_or_404,
    hosts,
    organization_in_scope,
    organization_scope,
    unchecked,
)

log = logging.getLogger(__name__)

MAY_MANAGE = "tenant.manage_hostnames"  # for staff: see Actor.require_action

MAX_HOSTNAMES = 5

# A hostname is checked at the short interval while it is new and not yet active.
SHORT_INTERVAL = timedelta(minutes=5)
LONG_INTERVAL = timedelta(hours=1)
IS_NEW_FOR = timedelta(days=2)
ROUND_SECONDS = 20  # how long the worker goes on checking, since it has other tasks too

RECONCILER = Actor.system(_("DNS check"))

ADDED = audit.action("hostname.added", _("added the hostname {target}"))
CHANGED = audit.action(
    "hostname.changed",
    _("found the hostname {target} {new}; it was {old}"),
    words=[_("unverified"), _("verified"), _("active")],
)
REMOVED = platform_log.action("hostname.removed", _("removed the hostname {hostname}"), shared=True)


def is_on() -> bool:
    """Say whether custom hostnames are on. Subdomains need only TENANT_DOMAIN."""
    config = current_app.config
    return bool(config["TENANT_DOMAIN"] and config["ALLOW_CUSTOM_HOSTNAMES"])


def of_organization() -> Sequence[Hostname]:
    return db.session.scalars(select(Hostname).order_by(Hostname.name)).all()


def add(actor: Actor, value: str) -> Hostname:
    name = dns_proofs.clean(value)
    config = current_app.config
    is_subdomain = f".{name}".endswith(f".{config['TENANT_DOMAIN']}")
    if is_subdomain or hosts.is_ours(name) or name == config["HOSTNAME_TARGET"]:
        raise Refusal(_("This name is one of ours. Enter one in a domain of your own."), "name")
    with exclusively(actor) as actor:
        _require_may_manage(actor)
        hostname = dns_proofs.add(Hostname, name, MAX_HOSTNAMES)
        # If DNS were asked before the records exist, resolvers would remember their absence.
        hostname.check_at = now() + SHORT_INTERVAL
        audit.record(actor, ADDED, hostname)
    return hostname


def reconcile(actor: Actor, hostname_id: UUID) -> Hostname:
    """Check the hostname now, bring its state into line, and set when it is next due."""
    _require_may_manage(actor)
    hostname = find_or_404(Hostname, hostname_id)
    if actor.is_customer:
        rate_limits.DNS_CHECKS_BY_ORGANIZATION.hit(current_organization_id())
    finding = checks.check(hostname, take_from_holder=_lose_to_other_organization)
    try:
        with exclusively(actor) as actor:
            hostname = find_or_404(Hostname, hostname_id)  # it may have gone while we waited
            _record_finding(actor, hostname, finding)
            is_awaited = hostname.state != ACTIVE and now() - hostname.created_at < IS_NEW_FOR
            hostname.checked_at = now()
            hostname.check_at = now() + (SHORT_INTERVAL if is_awaited else LONG_INTERVAL)
    except IntegrityError:  # two organizations have proved it at the same moment
        raise Refusal(dns_proofs.TAKEN) from None
    return hostname


def reconcile_all(*, only_due: bool = False) -> int:
    """Check every organization's hostnames, and return how many were checked.

    Processes that run this at the same time share the hostnames out.
    """
    if not is_on():
        return 0
    query = (
        select(Hostname.id, Hostname.organization_id, Hostname.check_at)
        .join(Organization)
        .where(Organization.deleted_at.is_(None))
        .order_by(Hostname.check_at)
    )
    if only_due:
        query = query.where(Hostname.check_at <= now())
    with across_organizations("the reconciler visits every organization's hostnames"):
        rows = db.session.execute(query).all()

    checked = 0
    deadline = time.monotonic() + ROUND_SECONDS
    for hostname_id, organization_id, check_at in rows:
        if only_due and time.monotonic() > deadline:
            break
        try:
            with organization_scope(organization_id):
                if _claim_check(hostname_id, check_at):
                    reconcile(RECONCILER, hostname_id)
                    checked += 1
        except Exception:  # one hostname must not hold up the rest
            db.session.rollback()
            log.exception("The hostname %s could not be checked", hostname_id)
    return checked


def remove(actor: Actor, hostname_id: UUID) -> None:
    with exclusively(actor) as actor:
        _require_may_manage(actor)
        hostname = find_or_404(Hostname, hostname_id)
        platform_log.record_in_both(actor, REMOVED, organization_in_scope(), hostname=hostname.name)
        if hostname.state != UNVERIFIED:
            members.tell_owners("hostname_status", hostname=hostname, state="removed")
        _set_state(hostname, UNVERIFIED)
        db.session.delete(hostname)


@signals.organization_closed.connect
def _release_if_deleted(organization: Organization, **_more: object) -> None:
    """Free a deleted organization's names. If it is restored, they are checked afresh."""
    if not organization.deleted_at:
        return
    actor = Actor.system(_("deletion"))
    for hostname in of_organization():
        if hostname.state != UNVERIFIED:
            audit.record(actor, CHANGED, hostname, old=hostname.state, new=UNVERIFIED)
            _set_state(hostname, UNVERIFIED)


def _may_have_any() -> bool:
    """Spare an organization's own database a job each minute, unless it has a hostname."""
    database = databases.present()
    if database is None or not is_on():
        return is_on()
    with organization_scope(database.organization_id):
        return bool(of_organization())


@jobs.recurring("hostnames", "* * * * *", at_first=True, when=_may_have_any, service="dns")
def _check_those_due() -> None:
    reconcile_all(only_due=True)


def _claim_check(hostname_id: UUID, check_at: datetime) -> bool:
    """Move the hostname's next check, and say whether this process was the first to do so."""
    unclaimed = update(Hostname).filter_by(id=hostname_id, check_at=check_at)
    with transaction():
        claim = unclaimed.values(check_at=now() + SHORT_INTERVAL).returning(Hostname.id)
        return db.session.scalar(claim) is not None


def _lose_to_other_organization(hostname: Hostname) -> None:
    _record_finding(RECONCILER, hostname, Finding(UNVERIFIED, problems.LOST_TO_ANOTHER))


def _record_finding(actor: Actor, hostname: Hostname, finding: Finding) -> None:
    """Store the problem. If the state changes, audit that and mail the owners."""
    hostname.problem = fit(finding.problem, 600) if finding.problem else None
    state = finding.state or hostname.state
    if state != hostname.state:
        audit.record(actor, CHANGED, hostname, old=hostname.state, new=state)
        members.tell_owners(
            "hostname_status", hostname=hostname, state=state, problem=problems.of(hostname)
        )
        _set_state(hostname, state)


def _set_state(hostname: Hostname, state: str) -> None:
    """Change the state, and end what rested on the earlier one: a certificate, or sessions."""
    if hostname.held_name and state == UNVERIFIED and cloudflare.is_configured():
        _withdraw_certificate.enqueue(hostname.name)
    if hostname.state == ACTIVE:
        sessions.end_confined(current_organization_id(), host=hostname.name)
    hostname.state = state
    hostname.held_name = None if state == UNVERIFIED else hostname.name
    organization_in_scope().version += 1  # so that every process drops its cached hosts


@outbox.task("hostnames.withdraw_certificate", max_attempts=12, service="certificates")
@unchecked("it only tells Cloudflare to drop a name that nobody holds")
def _withdraw_certificate(name: str) -> None:
    if dns_proofs.holder_of(Hostname, name) is None:  # unless someone has proved it since
        cloudflare.remove(name)


def _require_may_manage(actor: Actor) -> None:
    """Of members, allow only owners: whoever controls a hostname can catch an owner's session."""
    if actor.is_customer:
        actor.require_owner()
    else:
        actor.require_action(MAY_MANAGE)


@samples.adjust(Hostname)
def _use_invalid_name(values: samples.Values, source: samples.Samples) -> None:
    """Give made-up rows a name for which DNS is never asked."""
    name = f"{source.text()}.invalid"
    values.update(name=name, held_name=name, state=ACTIVE)
