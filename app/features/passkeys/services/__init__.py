"""Keeps a user's passkeys, and takes one as proof of who they are.

The device verifies its user, so a passkey counts as both factors.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from uuid import UUID

from flask import current_app
from sqlalchemy import delete, select
from werkzeug.exceptions import NotFound

from app.domain import mail, rate_limits, signals
from app.domain.accounts import history, mailed_links, pending_sign_ins, sessions, two_factor
from app.domain.accounts.history import Client
from app.domain.accounts.mailed_links import Purpose
from app.domain.errors import Refusal
from app.domain.operations import lock, transaction
from app.domain.text import clean_name
from app.features.passkeys.models import AccountPasskey
from app.features.passkeys.services import ceremonies
from app.features.passkeys.services.ceremonies import Rejected, Terms
from app.i18n import _
from app.models import Organization, User, UserSession, databases, db, now

MAX_PASSKEYS = 20

FAILURES_BY_CLIENT = rate_limits.Limit("passkey-client", "30 per 15 minutes")
ADDED_BY_USER = rate_limits.Limit("passkey-user", "30 per hour")  # each sends them a mail

ADDED = history.event("passkey_added", _("Added the passkey {}"))
RENAMED = history.event("passkey_renamed", _("Renamed a passkey to {}"))
REMOVED = history.event("passkey_removed", _("Removed the passkey {}"))
USED = history.event("passkey_used", _("Used the passkey {}"))


def is_on() -> bool:
    return bool(current_app.config["ALLOW_PASSKEYS"]) and ceremonies.are_possible()


def passkeys_of(user: User) -> Sequence[AccountPasskey]:
    own = select(AccountPasskey).filter_by(user_id=user.id)
    return db.session.scalars(own.order_by(AccountPasskey.created_at)).all()


def get(user: User, passkey_id: UUID) -> AccountPasskey:
    found = db.session.scalar(select(AccountPasskey).filter_by(id=passkey_id, user_id=user.id))
    if found is None:
        raise NotFound
    return found


def needs_code(session: UserSession) -> bool:
    """Say whether adding a passkey in this session takes a two-factor code.

    A passkey gets past the second factor, so the password alone must not be enough to add one.
    Whoever has just signed in, or has just turned two-factor on, has given a code already.
    """
    enabled_at = session.user.two_factor_enabled_at
    if enabled_at is None:
        return False
    last_code_at = max(session.created_at, enabled_at)
    return now() - last_code_at >= timedelta(minutes=current_app.config["RECENT_AUTH_MINUTES"])


def check_room(user: User) -> None:
    if len(passkeys_of(user)) >= MAX_PASSKEYS:
        raise Refusal(_("The limit is %(most)s passkeys. Remove one first.", most=MAX_PASSKEYS))


def add(user: User, name: str, terms: Terms, answer: str, client: Client) -> None:
    name = clean_name(name)
    ADDED_BY_USER.hit(user.id)
    with _limited_transaction(client):
        sessions.hold_for_change(user)
        check_room(user)
        passkey, checked_code = ceremonies.finish_registration(terms, answer)
        if checked_code:
            two_factor.spend_code(user, checked_code, client)
        if _find_by_credential_id(passkey.credential_id):
            raise Rejected(_("This passkey has been added already."))
        passkey.user_id = user.id
        passkey.name = name
        db.session.add(passkey)
        history.record(user, ADDED, client, name)
        mail.send("passkeys_changed", user.email, change="added", name=name)


def rename(user: User, passkey_id: UUID, name: str, client: Client) -> None:
    with transaction():
        sessions.hold_for_change(user)
        passkey = get(user, passkey_id)
        name = clean_name(name)
        if name != passkey.name:
            passkey.name = name
            history.record(user, RENAMED, client, name)


def remove(user: User, passkey_id: UUID, client: Client) -> None:
    with transaction():
        sessions.hold_for_change(user)
        passkey = get(user, passkey_id)
        db.session.delete(passkey)
        history.record(user, REMOVED, client, passkey.name)
        mail.send("passkeys_changed", user.email, change="removed", name=passkey.name)


def authenticate(terms: Terms, answer: str, client: Client) -> User:
    """Return the user whose passkey has given this answer, or refuse."""
    with _limited_transaction(client):
        user = _use(terms, answer, client)
        if current_app.config["REQUIRE_VERIFIED_EMAIL"] and not user.email_verified_at:
            raise Refusal(_("Confirm your email address first."))
    return user


def database_elsewhere(answer: str) -> databases.Database | None:
    """Return the organization's database that has the answer's passkey, if this one lacks it."""
    try:
        credential_id = ceremonies.credential_id_in(answer)
    except Rejected:  # `authenticate` says so, and counts it
        return None
    organization_id = databases.organization_with(AccountPasskey.credential_id, credential_id)
    if organization_id is None or _find_by_credential_id(credential_id):
        return None
    return databases.of_organization(organization_id)


def finish_sign_in(
    token: str, terms: Terms, answer: str, client: Client
) -> tuple[User, UUID | None]:
    """Take a passkey as the second factor of the sign-in that has this token.

    Returns the user, and the organization to which their session has to be confined, if any.
    """
    with _limited_transaction(client):
        waiting = mailed_links.lock_and_peek(Purpose.SECOND_FACTOR, token)
        user = _use(terms, answer, client)
        confined_to = pending_sign_ins.confined_to(token)
        db.session.delete(waiting)
    return user, confined_to


@signals.account_taken_over.connect
def _remove_all(user: User, **_more: object) -> None:
    db.session.execute(delete(AccountPasskey).filter_by(user_id=user.id))


@signals.account_secured.connect
def _mail_remaining_passkeys(user: User, **_more: object) -> None:
    """List the passkeys that still work, since whoever had the old password may have added one."""
    passkeys = passkeys_of(user) if is_on() else []
    if passkeys:
        mail.send("passkeys_left", user.email, passkeys=passkeys)


@signals.organization_moving.connect
def _object_to_move(organization: Organization, own_url: str, **_more: object) -> str | None:
    """In the organization's scope, the query finds only its members' passkeys."""
    holders = select(User.email).join(AccountPasskey).distinct().order_by(User.email)
    emails = db.session.scalars(holders).all() if is_on() else []
    if not emails or ceremonies.are_shared_with(own_url):
        return None
    return (
        f"The passkeys of {', '.join(emails)}, since {own_url} is no subdomain of BASE_URL. "
        "They can remove them first, and add them again after the move."
    )


def _use(terms: Terms, answer: str, client: Client) -> User:
    """Check the answer, note the use of its passkey, and return the passkey's user, locked."""
    credential_id = ceremonies.credential_id_in(answer)
    found = _find_by_credential_id(credential_id)
    user = lock(User, found.user_id) if found else None
    passkey = _find_by_credential_id(credential_id)  # as it is now that nobody can remove it
    if user is None or passkey is None:
        raise Rejected(_("This passkey is not known here. It may have been removed."))
    if terms.user_id not in (None, user.id):
        raise Rejected(_("This passkey belongs to another account."))
    passkey.sign_count = ceremonies.finish_authentication(terms, answer, passkey)
    sessions.refuse_if_disabled(user)
    passkey.last_used_at = now()
    history.record(user, USED, client, passkey.name)
    return user


def _find_by_credential_id(credential_id: str) -> AccountPasskey | None:
    query = select(AccountPasskey).filter_by(credential_id=credential_id)
    return db.session.scalar(query, execution_options={"populate_existing": True})


@contextmanager
def _limited_transaction(client: Client) -> Iterator[None]:
    """Open a transaction in which a rejected answer counts against the client's rate limit."""
    network = rate_limits.network_of(client.ip_address)
    FAILURES_BY_CLIENT.check(network)
    try:
        with transaction():
            yield
    except Rejected:
        FAILURES_BY_CLIENT.hit(network)
        raise
