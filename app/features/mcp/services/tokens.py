"""Stores, finds and exchanges a connection's code and tokens. Only their hashes are kept.

A code and a refresh token can each be exchanged once. If one comes a second time, two parties hold
it, and nobody can tell which is the app. So the connection ends.
"""

from datetime import timedelta
from typing import NamedTuple

from sqlalchemy import update

from app.adapters.secrets import digest, new_token
from app.domain import rate_limits
from app.domain.accounts.sessions import LAST_USE_PRECISION
from app.domain.operations import if_possible, lock, transaction
from app.features.mcp.models import OAuthConnection, OAuthToken, TokenKind
from app.features.mcp.services import clients, connections
from app.i18n import _
from app.models import Organization, db, now
from app.tenancy import Actor, across_organizations, organization_scope

# People and secret scanners know a token by its prefix, and so does the API.
PREFIXES: dict[TokenKind, str] = {"code": "", "access": "bh_app_", "refresh": "bh_refresh_"}
LIFETIMES: dict[TokenKind, timedelta] = {
    "code": connections.TIME_TO_REDEEM,
    "access": timedelta(minutes=30),
    "refresh": timedelta(days=30),
}
EXCHANGES_BY_CONNECTION = rate_limits.SharedLimit("token-connection", "60 per hour")

AFTER_REUSE = Actor.system(_("a token was used twice"))
AT_THE_APPS_REQUEST = Actor.system(_("at the app's request"))


class Found(NamedTuple):
    token: OAuthToken
    connection: OAuthConnection


def generate(kind: TokenKind) -> str:
    return PREFIXES[kind] + new_token()


def store(
    connection: OAuthConnection, kind: TokenKind, secret: str, can_change: bool
) -> OAuthToken:
    """Add a token to the open transaction, in the connection's scope."""
    token = OAuthToken(
        connection_id=connection.id,
        kind=kind,
        token_hash=digest(secret),
        can_change=can_change,
        expires_at=now() + LIFETIMES[kind],
    )
    db.session.add(token)
    return token


def find(secret: str, *kinds: TokenKind) -> Found | None:
    """Return a token of one of these kinds, if neither it nor its connection has ended."""
    query = (
        connections.live()
        .add_columns(OAuthToken)
        .join(OAuthToken, OAuthToken.connection_id == OAuthConnection.id)
        .where(OAuthToken.token_hash == digest(secret), OAuthToken.expires_at > now())
    )
    with across_organizations("the token itself says which organization it belongs to"):
        row = db.session.execute(query).first()
    if row is None:
        return None
    connection, token = row
    is_wanted = token.kind in kinds and connections.is_honoured(connection)
    return Found(token, connection) if is_wanted else None


def note_use(connection: OAuthConnection) -> None:
    """Record the time only now and then, so that most calls write nothing."""
    if connection.last_used_at is None or now() - connection.last_used_at > LAST_USE_PRECISION:
        this_one = update(OAuthConnection).filter_by(id=connection.id)
        with organization_scope(connection.organization_id), if_possible():
            db.session.execute(this_one.values(last_used_at=now()))


def exchange(old: Found, access_token: str, refresh_token: str, can_change: bool) -> bool:
    """Store two new tokens in place of a code or a refresh token. Return whether it was unused."""
    organization_id = old.connection.organization_id
    unused = update(OAuthToken).filter_by(id=old.token.id, exchanged_at=None)
    with organization_scope(organization_id), transaction():
        lock(Organization, organization_id)  # as revoking does, so that the two take turns
        connection = lock(OAuthConnection, old.connection.id)
        if connection is None:
            return False
        if not db.session.scalar(unused.values(exchanged_at=now()).returning(OAuthToken.id)):
            connections.revoke(AFTER_REUSE, connection.id)
            return False
        EXCHANGES_BY_CONNECTION.hit(connection.id)
        store(connection, "access", access_token, can_change)
        store(connection, "refresh", refresh_token, connection.can_change)
        idle_end = now() + LIFETIMES["refresh"]
        connection.expires_at = min(idle_end, connection.ends_at or idle_end)
        clients.note_use(connection.client_id)
    return True


def give_up(found: Found) -> None:
    """End the connection, because its app has handed a token back."""
    organization_id = found.connection.organization_id
    with organization_scope(organization_id), transaction():
        lock(Organization, organization_id)
        if lock(OAuthConnection, found.connection.id):
            connections.revoke(AT_THE_APPS_REQUEST, found.connection.id)
