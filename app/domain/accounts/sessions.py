"""Starts, finds and ends sessions. Each is a row, found by the hash of a token in the cookie.

An ordinary session opens the whole account, on the main host. The core starts no other kind.

A feature can start a confined session, which opens one organization and nothing else. Its `basis`
records on whose word it was started (see `register_basis`), and its `host` where it counts.
"""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple
from uuid import UUID

from flask import current_app
from sqlalchemy import Select, bindparam, delete, func, select, update
from sqlalchemy.orm.attributes import set_committed_value

from app.adapters.secrets import digest, new_token
from app.domain import signals
from app.domain.accounts import history, mailed_links
from app.domain.accounts.history import Client, Event
from app.domain.accounts.mailed_links import Purpose
from app.domain.errors import Refusal
from app.domain.operations import if_possible, lock, require_live_session, transaction
from app.domain.paging import EPOCH
from app.domain.text import fit
from app.i18n import _
from app.models import Membership, Slug, User, UserSession, db, now
from app.tenancy import across_organizations
from app.tenancy.actors import Workspace, as_workspaces, joined_to_workspaces
from app.tenancy.gate import could_be_slug

# A session's last use is noted only this coarsely, so that an ordinary page view writes nothing.
LAST_USE_PRECISION = timedelta(minutes=10)

_BASES: dict[str, Callable[[], bool]] = {}

# One of these runs on nearly every request, so they are built once.
_BY_TOKEN = select(UserSession).where(UserSession.token_hash == bindparam("token_hash"))
_BY_TOKEN_WITH_WORKSPACES = joined_to_workspaces(
    _BY_TOKEN.outerjoin(Membership, Membership.user_id == UserSession.user_id)
)


class Resumed(NamedTuple):
    """The sessions that count for a request, and the user's workspaces if they were read too."""

    ordinary: UserSession | None = None
    confined: UserSession | None = None
    workspaces: Sequence[Workspace] = ()


class SignedOutMeanwhile(Refusal):
    def __init__(self) -> None:
        super().__init__(_("This account has been signed out everywhere just now. Sign in again."))


class LockedOut(Refusal):
    def __init__(self) -> None:
        if email := current_app.config["SUPPORT_EMAIL"]:
            message = _("This account has been disabled. Contact %(email)s.", email=email)
        else:
            message = _("This account has been disabled. Contact support.")
        super().__init__(message)


def register_basis(name: str, is_accepted: Callable[[], bool] = lambda: True) -> None:
    """Declare a basis for confined sessions. They count only while `is_accepted()` is true.

    A session whose basis nobody declares does not count, so it ends with the feature that made it.
    """
    _BASES[name] = is_accepted


def is_accepted(basis: str | None) -> bool:
    return basis is None or (basis in _BASES and _BASES[basis]())


def start(user: User, client: Client, browser_id: UUID | None = None) -> str:
    """Start an ordinary session and return its token, which cannot be learnt later."""
    expires_at = now() + timedelta(days=current_app.config["SESSION_DAYS"])
    with transaction():
        token = _add(user, client, expires_at, authenticated_at=now(), first_id=browser_id)
        history.record(user, Event.SIGNED_IN, client)
    return token


def start_confined(
    user: User,
    client: Client,
    organization_id: UUID,
    *,
    basis: str | None,
    expires_at: datetime,
    browser_id: UUID | None,
    host: str | None = None,
    is_recent: bool = True,
) -> str:
    """Start a session for one organization and return its token. Call it in a transaction."""
    return _add(
        user,
        client,
        expires_at,
        authenticated_at=now() if is_recent else EPOCH,
        confined_to=organization_id,
        basis=basis,
        host=host,
        first_id=browser_id,
    )


def resume(token: str) -> UserSession | None:
    """Return the token's session, provided that it is an ordinary one and is live."""
    session = db.session.scalar(_BY_TOKEN, {"token_hash": digest(token)})
    if session is None or session.confined_to or not _try_to_use(session):
        return None
    return session


def resume_with_workspaces(token: str) -> Resumed:
    """Do what `resume` does, and read the user's workspaces in the same query."""
    with across_organizations("finding the organizations that one user is a member of"):
        rows = db.session.execute(_BY_TOKEN_WITH_WORKSPACES, {"token_hash": digest(token)}).all()
    session = rows[0][0] if rows else None
    if session is None or session.confined_to or not _try_to_use(session):
        return Resumed()
    return Resumed(ordinary=session, workspaces=as_workspaces(rows))


def resume_for_organization(tokens: Sequence[str], host: str | None, slug: str) -> Resumed:
    """Find among the tokens the ordinary session, and the one confined to this organization."""
    slug_holder = select(Slug.organization_id).filter_by(slug=slug if could_be_slug(slug) else "")
    query = _by_tokens(tokens, host).add_columns(slug_holder.scalar_subquery())
    ordinary = None
    confined = None
    for session, organization_id in db.session.execute(query).all():
        if not _try_to_use(session):
            continue
        if session.confined_to is None:
            ordinary = ordinary or session
        # Another host serves one organization, whose slug is not known yet. The gate compares them.
        elif session.host or session.confined_to == organization_id:
            confined = confined or session
    return Resumed(ordinary, confined)


def resume_all(tokens: Sequence[str], host: str | None) -> list[UserSession]:
    """Return the live sessions of these tokens that count on this host. None is the main one."""
    if not tokens:
        return []
    found = db.session.scalars(_by_tokens(tokens, host)).all()
    return [session for session in found if _try_to_use(session)]


def of(user: User) -> Sequence[UserSession]:
    """Return one session for each of the user's browsers, the last used first.

    For a browser that has several, it is the ordinary one.
    """
    by_browser: dict[UUID, UserSession] = {}
    for session in db.session.scalars(select(UserSession).filter_by(user_id=user.id)):
        shown = by_browser.get(session.browser_id)
        if not _has_expired(session) and (shown is None or shown.confined_to):
            by_browser[session.browser_id] = session
    return sorted(by_browser.values(), key=lambda session: session.last_used_at, reverse=True)


def is_recent(session: UserSession) -> bool:
    """Say whether its holder has proved who they are lately enough for a sensitive change."""
    window = timedelta(minutes=current_app.config["RECENT_AUTH_MINUTES"])
    return now() - session.authenticated_at < window


def mark_authenticated(session_id: UUID) -> None:
    with transaction():
        db.session.execute(
            update(UserSession).filter_by(id=session_id).values(authenticated_at=now())
        )


def renew(session: UserSession, *, is_authenticated: bool = False) -> str:
    """Give the session a new token and return it, so that any copy of its cookie stops working."""
    token = new_token()
    with transaction():
        hold_for_change(session.user, session)
        session.token_hash = digest(token)
        if is_authenticated:
            session.authenticated_at = now()
    return token


def end(token: str) -> None:
    with transaction():
        db.session.execute(delete(UserSession).filter_by(token_hash=digest(token)))


def end_browser(session: UserSession) -> None:
    """End this session and the others of its browser, on every host."""
    with transaction():
        same_browser = func.coalesce(UserSession.first_id, UserSession.id) == session.browser_id
        lock(User, session.user_id)  # or another request could add one just behind the delete
        db.session.execute(
            delete(UserSession).filter_by(user_id=session.user_id).where(same_browser)
        )


def end_confined(organization_id: UUID, **where: str) -> None:
    """End the sessions that are confined to an organization, or those of one `basis` or `host`."""
    db.session.execute(delete(UserSession).filter_by(confined_to=organization_id, **where))
    if "basis" in where:
        signals.confined_sessions_ended.send(organization_id, basis=where["basis"])


def end_all(user: User, keep: UserSession | None = None) -> None:
    """End the user's sessions, and the sign-ins that are under way. Call it in a transaction."""
    raised = update(User).filter_by(id=user.id).values(sign_in_version=User.sign_in_version + 1)
    version = db.session.scalar(raised.returning(User.sign_in_version))
    set_committed_value(user, "sign_in_version", version)
    mailed_links.revoke(user, Purpose.SECOND_FACTOR)
    ended = delete(UserSession).filter_by(user_id=user.id)
    if keep:
        ended = ended.where(UserSession.id != keep.id)
    db.session.execute(ended)


def revoke(user: User, session_id: UUID, client: Client) -> None:
    """Sign out one of the user's browsers, at their own request."""
    with transaction():
        own = select(UserSession).filter_by(id=session_id, user_id=user.id)
        if session := db.session.scalar(own):
            end_browser(session)
            history.record(user, Event.SESSION_REVOKED, client)


def revoke_others(session: UserSession, client: Client) -> None:
    with transaction():
        hold_for_change(session.user, session)
        end_all(session.user, keep=session)
        history.record(session.user, Event.OTHER_SESSIONS_REVOKED, client)


def hold_for_sign_in(user: User) -> None:
    """Lock the user, and refuse if their sessions have been ended since `user` was read.

    Checking a password is slow, and a reset may come meanwhile. So read `user` before the check.
    """
    version_when_read = user.sign_in_version
    if lock(User, user.id) is None or user.sign_in_version != version_when_read:
        raise SignedOutMeanwhile
    refuse_if_disabled(user)


def hold_for_change(user: User, session: UserSession | None = None) -> None:
    """Lock the user, and raise if the session, by default the request's, has been ended."""
    lock(User, user.id)
    require_live_session(session)


def refuse_if_disabled(user: User) -> None:
    """Call this before a way in changes anything, so that a refused sign-in leaves no trace."""
    if user.locked_out_at:
        raise LockedOut


def _add(user: User, client: Client, expires_at: datetime, **columns: object) -> str:
    hold_for_sign_in(user)
    token = new_token()
    session = UserSession(
        user_id=user.id,
        token_hash=digest(token),
        user_agent=fit(client.user_agent, 255),
        ip_address=client.ip_address,
        last_used_at=now(),
        expires_at=expires_at,
        **columns,
    )
    db.session.add(session)
    return token


def _by_tokens(tokens: Sequence[str], host: str | None) -> Select[UserSession]:
    hashes = [digest(token) for token in tokens]
    return select(UserSession).where(UserSession.token_hash.in_(hashes), UserSession.host == host)


def _try_to_use(session: UserSession) -> bool:
    """Say whether the session still counts, and if it does, note that it has been used."""
    if _has_expired(session) or not is_accepted(session.basis):
        return False
    if now() - session.last_used_at > min(LAST_USE_PRECISION, _idle_limit() / 10):
        with if_possible():
            db.session.execute(
                update(UserSession).filter_by(id=session.id).values(last_used_at=now())
            )
    return True


def _has_expired(session: UserSession) -> bool:
    return session.expires_at <= now() or now() - session.last_used_at >= _idle_limit()


def _idle_limit() -> timedelta:
    minutes = current_app.config["SESSION_IDLE_MINUTES"]
    return timedelta(minutes=minutes) if minutes else timedelta.max
