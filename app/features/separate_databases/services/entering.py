"""Lets someone sign in at the main host whose account is in an organization's own database.

The password is checked there, and the browser gets a single-use token of that database's.
"""

import time
from contextlib import suppress
from datetime import timedelta
from typing import Any, NamedTuple

from sqlalchemy import select
from sqlalchemy.exc import SQLAlchemyError

from app.adapters import hashing
from app.domain import accounts
from app.domain.accounts import mailed_links, passwords, sessions
from app.domain.accounts.history import Client
from app.domain.errors import TooManyAttempts
from app.domain.operations import transaction
from app.domain.rate_limits import SharedLimit, network_of
from app.models import Credentials, User, databases, db
from app.models.databases import Closed, Database

ENTRY = mailed_links.declare_purpose("entry", lifetime=timedelta(minutes=1))

# A wrong password costs this many hashes and this long a search, however many accounts there are.
# So the time that the answer takes does not tell whether the address has any.
DATABASES_TRIED = 3
SEARCH_SECONDS = 0.1

# These count for one database each. The main one's own counts will not do: whoever has another
# account with the address clears those by signing in to it.
GUESSES_BY_CLIENT = SharedLimit("password-elsewhere-pair", "10 per 15 minutes")
GUESSES = SharedLimit("password-elsewhere", "30 per 15 minutes")


class Ticket(NamedTuple):
    database: Database
    token: str


def with_password(email: str, password: str, client: Client, **payload: Any) -> Ticket | None:
    """Return a ticket to the first of the address's databases that has this password, if any."""
    began = time.monotonic()
    stored: list[tuple[Database | None, str | None]] = []
    for allowed in _count_guess(email, client):
        with suppress(Closed, SQLAlchemyError), databases.using(allowed):
            theirs = select(Credentials.password_hash).join(User).where(User.email == email)
            stored.append((allowed, db.session.scalar(theirs)))
    stored += [(None, None)] * (DATABASES_TRIED - len(stored))
    time.sleep(max(0, began + SEARCH_SECONDS - time.monotonic()))

    for database, password_hash in stored:
        if hashing.matches(password_hash, password[: passwords.MAX_LENGTH]) and database:
            with databases.using(database):
                # This applies every rule of a sign-in there, and updates the hash if need be.
                user = passwords.authenticate(email, password, client)
                ticket = issue(database, user, **payload)
            for limit, about in _limits(email, client, database):
                limit.clear(*about)
            return ticket
    return None


def for_creator(database: Database, email: str, **payload: Any) -> Ticket | None:
    """Return a ticket for someone whose signed-in account has been copied there a moment ago."""
    with databases.using(database):
        user = accounts.find(email)
        return issue(database, user, has_given_every_factor=True, **payload) if user else None


def issue(database: Database, user: User, **payload: Any) -> Ticket:
    with transaction():
        sessions.hold_for_sign_in(user)
        return Ticket(database, mailed_links.issue(user, ENTRY, **payload))


def redeem(token: str) -> tuple[User, dict[str, Any]]:
    """Use up a ticket's token, and return its user and payload. This may raise `DeadLink`."""
    with transaction():
        spent = mailed_links.spend(ENTRY, token)
        return spent.user, mailed_links.payload(spent)


def _count_guess(email: str, client: Client) -> list[Database]:
    """Return the databases in which it may be tried. A refusal would show that there is one."""
    allowed = []
    with transaction():
        for database in filter(None, databases.with_account(email)[:DATABASES_TRIED]):
            with suppress(TooManyAttempts):
                for limit, about in _limits(email, client, database):
                    limit.hit(*about)
                allowed.append(database)
    return allowed


def _limits(
    email: str, client: Client, database: Database
) -> list[tuple[SharedLimit, list[object]]]:
    account: list[object] = [email, database.organization_id]
    return [(GUESSES_BY_CLIENT, [*account, network_of(client.ip_address)]), (GUESSES, account)]
