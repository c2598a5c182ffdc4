"""Limits how often something may be tried.

The counts are in the database or in Redis, so all processes share them. Count an attempt before
the operation's transaction begins: inside it, a refusal would roll the count back.
"""

import ipaddress
import math
import time
from datetime import timedelta
from functools import cache
from uuid import UUID

from flask import current_app
from limits import parse
from limits.storage import RedisStorage, Storage
from limits.strategies import FixedWindowRateLimiter
from sqlalchemy import case, delete, select
from sqlalchemy.exc import SQLAlchemyError

from app.adapters.secrets import digest
from app.domain.errors import TooManyAttempts
from app.domain.operations import transaction
from app.i18n import _, ngettext
from app.models import RateCount, db, now
from app.models.engine import upsert
from app.models.tenant import active_scope
from app.tenancy import Actor


class Limit:
    """A rate, such as "3 per hour". Each method takes what the count is about, such as an address.

    In an organization's scope the count is that organization's own, so no other can use it up.
    """

    def __init__(self, name: str, rate: str, advice: str = "") -> None:
        self.name = name
        self.rate = parse(rate)
        self.advice = advice  # a clause for the end of the refusal's message

    def hit(self, *about: object, cost: int = 1) -> None:
        """Count an attempt, and refuse it if it is one too many."""
        if _is_on() and not _limiter().hit(self.rate, self._key(about), cost=cost):
            raise self._refusal(about)

    def check(self, *about: object) -> None:
        """Refuse if the limit is used up, without counting."""
        if _is_on() and not _limiter().test(self.rate, self._key(about)):
            raise self._refusal(about)

    def clear(self, *about: object) -> None:
        """Forget the attempts that have been counted."""
        if _is_on():
            _limiter().clear(self.rate, self._key(about))

    def _key(self, about: tuple[object, ...]) -> str:
        parts = [str(part) for part in (*self._scope_in_key(), *about)]
        return f"{self.name}/{digest(repr(parts))}"

    def _scope_in_key(self) -> list[UUID]:
        scope = active_scope.get()
        return [scope] if isinstance(scope, UUID) else []

    def _refusal(self, about: tuple[object, ...]) -> TooManyAttempts:
        reset_time = _limiter().get_window_stats(self.rate, self._key(about)).reset_time
        seconds = max(1, math.ceil(reset_time - time.time()))
        return TooManyAttempts(self._message(seconds), seconds)

    def _message(self, seconds: int) -> str:
        minutes = math.ceil(seconds / 60)
        hours = math.ceil(seconds / 3600)
        if hours <= 2:
            # Translators: %(advice)s is empty, or a clause such as ", or sign in with a link".
            return ngettext(
                "Too many attempts. Try again in a minute%(advice)s.",
                "Too many attempts. Try again in %(num)s minutes%(advice)s.",
                minutes,
                advice=self.advice,
            )
        return ngettext(
            "Too many attempts. Try again in an hour%(advice)s.",
            "Too many attempts. Try again in %(num)s hours%(advice)s.",
            hours,
            advice=self.advice,
        )


class SharedLimit(Limit):
    """A limit with one count for all scopes, as for what one user may do in any organization."""

    def _scope_in_key(self) -> list[UUID]:
        return []


BY_MAIL = _(", or sign in with a link by mail")

# One client runs out of guesses well before the address does, so it cannot lock the owner out.
PASSWORDS_BY_ADDRESS_AND_CLIENT = SharedLimit("password-pair", "10 per 15 minutes", BY_MAIL)
PASSWORDS_BY_ADDRESS = SharedLimit("password-address", "30 per 15 minutes", BY_MAIL)
WRONG_PASSWORDS_BY_CLIENT = SharedLimit("password-client", "50 per 15 minutes", BY_MAIL)
CODES_BY_USER = SharedLimit("code-user", "10 per hour")
WRONG_CODES_BY_CLIENT = SharedLimit("code-client", "50 per hour")
# The window is no longer than a mailed link lasts. So an attacker who uses this up cannot lock the
# address's owner out: the owner has just been sent a link that still works.
MAIL_BY_ADDRESS = SharedLimit("mail-address", "5 per 15 minutes")
MAIL_BY_CLIENT = SharedLimit("mail-client", "60 per hour")
EXPORTS_BY_ORGANIZATION = SharedLimit("export-organization", "5 per day")
# An organization keeps each slug that it has had for ever.
SHARES_BY_ORGANIZATION = SharedLimit("share-organization", "1000 per day")
SLUGS_BY_ORGANIZATION = SharedLimit("slug-organization", "20 per day")
DNS_CHECKS_BY_ORGANIZATION = SharedLimit("dns-organization", "60 per 15 minutes")
# A sign-in at an outside provider counts twice: on the way there, and on the way back.
PROVIDER_VISITS_BY_CLIENT = SharedLimit("provider-client", "600 per 15 minutes")
VISITOR_POSTS_BY_CLIENT = SharedLimit("visitor-client", "20 per 15 minutes")  # in each organization
INVITATIONS_BY_ADDRESS = SharedLimit("invitation-address", "5 per hour")
INVITATIONS_BY_SENDER = SharedLimit("invitation-sender", "2000 per day")
INVITATIONS_BY_CLIENT = SharedLimit("invitation-client", "5000 per day")


def before_mail(kind: str, address: str, ip_address: str | None) -> None:
    """Count a mail of this kind that a visitor has asked us to send to an address."""
    MAIL_BY_CLIENT.hit(network_of(ip_address))
    MAIL_BY_ADDRESS.hit(kind, address)


def before_invitation(sender: Actor, organization_id: UUID, address: str) -> None:
    """Count an invitation, unless the app itself sends it."""
    if sender.kind != "system":
        INVITATIONS_BY_ADDRESS.hit(organization_id, address)
        # An organization's service accounts share one count, so that more of them buy no more.
        INVITATIONS_BY_SENDER.hit(organization_id if sender.is_service_account else sender.id)
        INVITATIONS_BY_CLIENT.hit(network_of(sender.ip_address))


def before_new_organization(user_id: UUID) -> None:
    """Count a new organization. Deleting one frees its place, but uses up a slug for ever."""
    most = 4 * current_app.config["MAX_ORGANIZATIONS_PER_USER"]
    SharedLimit("organization-user", f"{most} per day").hit(user_id)


def network_of(ip_address: str | None) -> str:
    """Return what counts as one client. An IPv6 customer has a whole /64 to pick addresses from."""
    try:
        address = ipaddress.IPv6Address(ip_address or "")
    except ValueError:
        return ip_address or ""
    if address.ipv4_mapped:
        return str(address.ipv4_mapped)
    return str(ipaddress.IPv6Network((int(address), 64), strict=False))


def _is_on() -> bool:
    return bool(current_app.config["RATE_LIMITS"])


def _limiter() -> FixedWindowRateLimiter:
    return FixedWindowRateLimiter(_storage(current_app.config["REDIS_URL"]))


@cache
def _storage(redis_url: str) -> Storage:
    if redis_url:
        return RedisStorage(redis_url, socket_timeout=5, socket_connect_timeout=5)
    return _DatabaseStorage()


class _DatabaseStorage(Storage):
    """Keeps the counts in a table, since the `limits` library has no storage for SQL."""

    STORAGE_SCHEME = None
    base_exceptions = SQLAlchemyError

    def incr(self, key: str, expiry: int, amount: int = 1) -> int:
        """Add to a count, or start a new window. One upsert does so exactly, even in a race."""
        table = RateCount.metadata.tables[RateCount.__tablename__]
        end = now() + timedelta(seconds=expiry)
        insert = upsert(table).values(key=key, count=amount, expires_at=end)
        old = table.c
        new = insert.excluded
        has_expired = old.expires_at <= now()
        changes = {
            "count": case((has_expired, new["count"]), else_=old["count"] + new["count"]),
            "expires_at": case((has_expired, new.expires_at), else_=old.expires_at),
        }
        counted = insert.on_conflict_do_update(index_elements=["key"], set_=changes)
        with transaction():
            count: int = db.session.scalar(counted.returning(old["count"]))
        return count

    def get(self, key: str) -> int:
        live = select(RateCount.count).where(RateCount.key == key, RateCount.expires_at > now())
        return db.session.scalar(live) or 0

    def get_expiry(self, key: str) -> float:
        expires_at = db.session.scalar(select(RateCount.expires_at).filter_by(key=key))
        return (expires_at or now()).timestamp()

    def clear(self, key: str) -> None:
        with transaction():
            db.session.execute(delete(RateCount).filter_by(key=key))

    def reset(self) -> None:
        with transaction():
            db.session.execute(delete(RateCount))

    def check(self) -> bool:
        return db.session.scalar(select(1)) == 1
