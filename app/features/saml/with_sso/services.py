"""Saves a provider, lets each of its answers count once, and warns of its certificates' expiry."""

from datetime import timedelta

from flask import current_app
from sqlalchemy import delete, select

from app.adapters.oauth import Identity
from app.domain import billing
from app.domain.errors import Refusal
from app.domain.operations import exclusively
from app.domain.organizations import members
from app.domain.upkeep import jobs
from app.features import sso  # type: ignore[attr-defined, unused-ignore]
from app.features.saml import certificates
from app.features.saml.certificates import Certificate
from app.features.saml.models import SamlAnsweredRequest, SamlExpiryWarning
from app.features.saml.settings import is_on
from app.i18n import _, dates
from app.models import db, now
from app.tenancy import Actor

PROTOCOL = "saml"
WARNING_DAYS = (1, 7, 30)
REQUESTS_KEPT_FOR = timedelta(days=1)  # longer than a browser keeps its side of a sign-in

SYSTEM = Actor.system(_("single sign-on"))


def certificates_of(provider: sso.Provider | None) -> list[Certificate]:
    """Return the provider's certificates. One that speaks another protocol has none."""
    if provider is None or provider.protocol != PROTOCOL or provider.details is None:
        return []
    return certificates.read(provider.details["certificates"])


def certificates_in_use(issuer: str) -> list[str]:
    live = sso.live_provider()
    return [each.text for each in certificates_of(live)] if live and live.issuer == issuer else []


def save(actor: Actor, issuer: str, url: str, trusted: list[str], role_name: str) -> None:
    """Save a provider, which then waits for a test.

    The one in use can be renewed without the plan, so that a lapsed plan locks nobody out.
    """
    feature = current_app.config["SAML_PLAN_FEATURE"]
    if feature and not certificates_in_use(issuer):
        billing.require(feature)
    sso.save_provider(actor, PROTOCOL, issuer, {"url": url, "certificates": trusted}, role_name)


def save_role(actor: Actor, role_name: str) -> None:
    latest = sso.latest_provider()
    if latest is None or latest.protocol != PROTOCOL:
        raise Refusal(_("Choose the provider's metadata file."), "metadata")
    sso.save_provider(actor, PROTOCOL, latest.issuer, None, role_name)


def use_answer_to(request_id: str) -> None:
    """Note that this request has been answered, and refuse if it had been before."""
    with exclusively(SYSTEM):
        if db.session.scalar(select(SamlAnsweredRequest.id).filter_by(request_id=request_id)):
            raise Refusal(_("That sign-in has been used. Start again."))
        is_old = SamlAnsweredRequest.created_at < now() - REQUESTS_KEPT_FOR
        db.session.execute(delete(SamlAnsweredRequest).where(is_old))
        db.session.add(SamlAnsweredRequest(request_id=request_id))


def without_stale_time(identity: Identity) -> Identity:
    """Let someone confirm by mail if their provider has ignored the order to ask who they are."""
    oldest = now() - timedelta(minutes=current_app.config["RECENT_AUTH_MINUTES"])
    is_stale = (identity.authenticated_at or 0) <= oldest.timestamp()
    return identity._replace(authenticated_at=None) if is_stale else identity


@jobs.recurring("saml.warn_of_expiry", "20 6 * * *", each_organization=True, when=is_on)
def warn_of_expiry() -> None:
    in_use = certificates_of(sso.live_provider())
    for certificate in in_use:
        left = certificate.expires_at - now()
        due = [days for days in WARNING_DAYS if timedelta(0) < left <= timedelta(days=days)]
        if due:
            _warn_once(certificate, min(due), is_last=certificate == in_use[-1])


def _warn_once(certificate: Certificate, days_before: int, is_last: bool) -> None:
    which = {"fingerprint": certificate.fingerprint, "days_before": days_before}
    with exclusively(SYSTEM):
        if db.session.scalar(select(SamlExpiryWarning.id).filter_by(**which)) is None:
            db.session.add(SamlExpiryWarning(**which))
            date = dates.day(certificate.expires_at.date())
            members.tell_owners("saml_expiry", date=date, is_last=is_last)
