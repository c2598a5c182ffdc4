"""Lets a mailed link stand in for a password: to reset it, to sign in, or to confirm a change.

No link stands in for a second factor.
"""

from collections.abc import Collection
from contextlib import suppress
from uuid import UUID

from app.domain import accounts, outbox, rate_limits
from app.domain.accounts import history, mailed_links, passwords, sessions
from app.domain.accounts.history import Client, Event
from app.domain.accounts.mailed_links import Purpose
from app.domain.onboarding import signups
from app.domain.operations import transaction
from app.domain.text import clean_email
from app.i18n import _
from app.models import User, UserSession, databases
from app.tenancy import checked_with, workspaces_of

MAX_OTHER_ACCOUNTS = 10  # in so many organizations' own databases, each of which sends its link


def request_link(email: str, purpose: Purpose, client: Client) -> None:
    """Ask for a RESET or SIGN_IN link. The caller learns nothing about the address."""
    email = clean_email(email)
    rate_limits.before_mail(purpose, email, client.ip_address)
    with transaction():
        _mail_link_if_known.enqueue(email, purpose)


def reset_password(
    token: str, password: str, client: Client, options: Collection[str] = ()
) -> User:
    """Use up the link and set the password. Every session and every other link ends."""
    password_hash = passwords.hash_new(password)
    with transaction():
        user = mailed_links.spend(Purpose.RESET, token).user
        if user.email_verified_at:
            passwords.announce(user, _("Your password has been reset"), client, options)
        else:
            signups.finish_by_other_link(user, client)
        passwords.store(user, password_hash)
        sessions.end_all(user)
        mailed_links.revoke(user)
        history.record(user, Event.PASSWORD_RESET, client)
    passwords.forgive_guesses(user.email, client)
    return user


def use_magic_link(token: str, signed_in: User | None, client: Client) -> User:
    """Use up the link and return its user, whom the caller then signs in."""
    with transaction():
        user = mailed_links.spend(Purpose.SIGN_IN, token).user
        if user == signed_in:
            accounts.mark_verified(user, client)
        elif not user.email_verified_at:
            signups.finish_by_other_link(user, client)
    return user


def request_confirmation(session: UserSession, client: Client) -> None:
    """Mail a link that makes this session recently authenticated, without a password."""
    rate_limits.before_mail(Purpose.CONFIRM, session.user.email, client.ip_address)
    with transaction():
        sessions.hold_for_change(session.user, session)
        mailed_links.mail_to(session.user, Purpose.CONFIRM, session_id=str(session.id))


def confirm(token: str) -> UUID:
    """Confirm the session that asked, wherever the link is opened, and return its id."""
    with transaction():
        spent = mailed_links.spend(Purpose.CONFIRM, token)
        session_id = UUID(mailed_links.payload(spent)["session_id"])
        sessions.mark_authenticated(session_id)
    return session_id


@outbox.task("recovery.mail_link", priority=outbox.Priority.AWAITED)
@checked_with(purpose=Purpose.RESET)
def _mail_link_if_known(email: str, purpose: str) -> None:
    """Mail the link in a task, so that the request's timing does not tell who has an account."""
    user = accounts.find(email)
    if user:
        mailed_links.mail_to(user, Purpose(purpose))
    if databases.present() or (user and user.email_verified_at and workspaces_of(user.id)):
        return
    for database in databases.with_account(email)[:MAX_OTHER_ACCOUNTS]:
        with suppress(databases.Closed), databases.using(database):
            _mail_link_if_known.function(email, purpose)
