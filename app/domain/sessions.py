"""Signed-in browsers. Each is a row, found by the hash of the token in the browser's cookie."""

from datetime import timedelta
from typing import NamedTuple

from flask import current_app
from sqlalchemy import bindparam, delete, select, update

from app.adapters.secrets import digest, new_token
from app.domain.operations import transaction
from app.domain.text import fit
from app.models import User, UserSession, db, now

# Last use is noted this coarsely, so that an ordinary page view writes nothing.
LAST_USE_PRECISION = timedelta(minutes=10)

_BY_TOKEN = select(UserSession).where(UserSession.token_hash == bindparam("token_hash"))


class Client(NamedTuple):
    """Where a request came from."""

    ip_address: str | None = None
    user_agent: str = ""


def start(user: User, client: Client) -> str:
    """Return the new session's token. This is the only time that it can be known."""
    token = new_token()
    session = UserSession(
        user_id=user.id,
        token_hash=digest(token),
        user_agent=fit(client.user_agent, 255),
        ip_address=client.ip_address,
        authenticated_at=now(),
        last_used_at=now(),
        expires_at=now() + timedelta(days=current_app.config["SESSION_DAYS"]),
    )
    with transaction():
        db.session.add(session)
    return token


def resume(token: str) -> UserSession | None:
    session = db.session.scalar(_BY_TOKEN, {"token_hash": digest(token)})
    if session is None or session.expires_at <= now():
        return None
    if now() - session.last_used_at > LAST_USE_PRECISION:
        with transaction():
            db.session.execute(
                update(UserSession).filter_by(id=session.id).values(last_used_at=now())
            )
    return session


def end(session: UserSession) -> None:
    with transaction():
        db.session.execute(delete(UserSession).filter_by(id=session.id))
