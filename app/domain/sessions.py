"""Signed-in browsers. Each is a row, found by the hash of the token in the browser's cookie."""

from collections.abc import Sequence
from datetime import timedelta
from uuid import UUID

from flask import current_app
from sqlalchemy import bindparam, delete, select, update

from app.adapters.secrets import digest, new_token
from app.domain import history
from app.domain.history import Client, Event
from app.domain.operations import transaction
from app.domain.text import fit
from app.models import User, UserSession, db, now

# Last use is noted this coarsely, so that an ordinary page view writes nothing.
LAST_USE_PRECISION = timedelta(minutes=10)

_BY_TOKEN = select(UserSession).where(UserSession.token_hash == bindparam("token_hash"))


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
        history.record(user, Event.SIGNED_IN, client)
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


def of(user: User) -> Sequence[UserSession]:
    live = select(UserSession).filter_by(user_id=user.id).where(UserSession.expires_at > now())
    return db.session.scalars(live.order_by(UserSession.last_used_at.desc())).all()


def is_recent(session: UserSession) -> bool:
    """Whether its holder proved who they are lately enough for a sensitive change."""
    window = timedelta(minutes=current_app.config["RECENT_AUTH_MINUTES"])
    return now() - session.authenticated_at < window


def mark_authenticated(session_id: UUID) -> None:
    with transaction():
        db.session.execute(
            update(UserSession).filter_by(id=session_id).values(authenticated_at=now())
        )


def end(token: str) -> None:
    with transaction():
        db.session.execute(delete(UserSession).filter_by(token_hash=digest(token)))


def end_all(user: User, keep: UserSession | None = None) -> None:
    others = delete(UserSession).filter_by(user_id=user.id)
    db.session.execute(others.where(UserSession.id != keep.id) if keep else others)


def revoke(user: User, session_id: UUID, client: Client) -> None:
    with transaction():
        ended = delete(UserSession).filter_by(id=session_id, user_id=user.id)
        if db.session.scalar(ended.returning(UserSession.id)):
            history.record(user, Event.SESSION_REVOKED, client)


def revoke_others(session: UserSession, client: Client) -> None:
    with transaction():
        end_all(session.user, keep=session)
        history.record(session.user, Event.OTHER_SESSIONS_REVOKED, client)
