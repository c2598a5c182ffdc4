"""Checks and changes an account's password, and limits how often it can be guessed."""

import unicodedata
from collections.abc import Collection

from flask import current_app
from sqlalchemy import select, update

from app.adapters import hashing
from app.domain import accounts, mail, rate_limits, signals
from app.domain.accounts import email_changes, history, mailed_links, sessions
from app.domain.accounts.history import Client, Event
from app.domain.accounts.mailed_links import Purpose
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.domain.text import clean_email, too_long, too_short
from app.i18n import _
from app.models import Credentials, User, UserSession, db

MAX_LENGTH = 1024


def check_new(password: str) -> None:
    """Refuse a new password that is too short, too long or too common."""
    least = current_app.config["MIN_PASSWORD_LENGTH"]
    if len(password) < least:
        raise Refusal(too_short(least), "password")
    if len(password) > MAX_LENGTH:
        raise Refusal(too_long(MAX_LENGTH), "password")
    if current_app.config["REFUSE_COMMON_PASSWORDS"] and _is_common(password):
        raise Refusal(_("This password is too common. A few unrelated words do well."), "password")


def hash_new(password: str) -> str:
    """Check a new password and return its hash. That is slow, so do it before taking any lock."""
    check_new(password)
    return hashing.make_hash(password)


def store(user: User, password_hash: str) -> None:
    db.session.get_one(Credentials, user.id).password_hash = password_hash


def is_set(user: User) -> bool:
    return _stored_hash(user) is not None


def authenticate(email: str, password: str, client: Client) -> User:
    """Return the user with this address and password, or refuse.

    Every failure gets the same answer, after the same work. That includes an address that waits for
    verification. Otherwise anyone could sign up with an address, sign in, and learn from the answer
    whether it had been new.
    """
    needs_verified_email = current_app.config["REQUIRE_VERIFIED_EMAIL"]
    user = accounts.find(email)
    if user and needs_verified_email and not user.email_verified_at:
        user = None
    if not _is_right(clean_email(email), user, password, client, is_sign_in=True) or user is None:
        if needs_verified_email:
            raise Refusal(_("That email and password do not match a confirmed account."))
        raise Refusal(_("That email and password do not match an account."))
    return user


def check(user: User, password: str, client: Client) -> None:
    """Refuse unless this is the password of a user who is signed in already."""
    if not _is_right(user.email, user, password, client):
        raise Refusal(_("That is not your password."), "password")


def change(
    session: UserSession, password: str, client: Client, options: Collection[str] = ()
) -> None:
    """Set a new password. Every other browser is signed out, and its mailed links end."""
    user = session.user
    rate_limits.before_mail("password", user.email, client.ip_address)
    password_hash = hash_new(password)
    with transaction():
        sessions.hold_for_change(user, session)
        store(user, password_hash)
        sessions.end_all(user, keep=session)
        history.record(user, Event.PASSWORD_CHANGED, client)
        announce(user, _("Your password has been changed"), client, options)
        mailed_links.revoke(user, keep=[Purpose.VERIFY_EMAIL, Purpose.SIGN_UP])


def announce(user: User, what: str, client: Client, options: Collection[str]) -> None:
    """Mail the user about their new password, with whatever features have to say about it.

    `options` names the boxes that features have offered, if ticked. Call this before the user's
    links are revoked: that ends a pending change of address, which the mail has to name.
    """
    answers = signals.password_replaced.send(user, client=client, options=options)
    mail.send(
        "new_password",
        user.email,
        what=what,
        notes=[note for _receiver, note in answers if note],
        new_email=email_changes.pending(user),
    )
    signals.account_secured.send(user)


def forgive_guesses(email: str, client: Client) -> None:
    """Reset the counts of wrong passwords for an address whose owner has proved who they are."""
    network = rate_limits.network_of(client.ip_address)
    rate_limits.PASSWORDS_BY_ADDRESS_AND_CLIENT.clear(email, network)
    rate_limits.PASSWORDS_BY_ADDRESS.clear(email)


def _is_right(
    email: str, user: User | None, password: str, client: Client, *, is_sign_in: bool = False
) -> bool:
    """Say whether it is the user's password. The try counts against the rate limits."""
    network = rate_limits.network_of(client.ip_address)
    rate_limits.WRONG_PASSWORDS_BY_CLIENT.check(network)
    # Counted before the check, so that guesses sent all at once are counted too.
    rate_limits.PASSWORDS_BY_ADDRESS_AND_CLIENT.hit(email, network)
    rate_limits.PASSWORDS_BY_ADDRESS.hit(email)

    stored = _stored_hash(user) if user else None
    # Without a user or a hash, `matches` still does the work, so that the timing is the same.
    matches = len(password) <= MAX_LENGTH and hashing.matches(stored, password)
    if is_sign_in:  # a receiver may know the account in another database, and lead there
        found = user if matches else None
        signals.password_checked.send(email, password=password, client=client, user=found)
    if not matches or user is None or stored is None:
        with transaction():
            rate_limits.WRONG_PASSWORDS_BY_CLIENT.hit(network)
            if user:
                history.record(user, Event.WRONG_PASSWORD, client)
        return False

    upgraded = hashing.make_hash(password) if hashing.is_outdated(stored) else None
    with transaction():
        forgive_guesses(email, client)
        if upgraded:  # unless the password has been changed meanwhile
            same = update(Credentials).filter_by(user_id=user.id, password_hash=stored)
            db.session.execute(same.values(password_hash=upgraded))
    return True


def _is_common(password: str) -> bool:
    from zxcvbn.frequency_lists import FREQUENCY_LISTS  # large, and few workers ever need it

    # A word is in just one of its lists, so a common password may be among the names or the words.
    normalized = unicodedata.normalize("NFKC", password).lower()
    return any(normalized in words for words in FREQUENCY_LISTS.values())


def _stored_hash(user: User) -> str | None:
    return db.session.scalar(select(Credentials.password_hash).filter_by(user_id=user.id))
