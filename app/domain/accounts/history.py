"""A user's own security history. An organization's events are in app.domain.audit."""

from enum import StrEnum
from typing import NamedTuple

from sqlalchemy import select

from app.domain.paging import Timeline, timeline_of
from app.domain.text import fit
from app.models import AccountEvent, User, db


class Client(NamedTuple):
    """Where a request came from."""

    ip_address: str | None = None
    user_agent: str = ""


class Event(StrEnum):
    """The name is stored, so keep it. The sentence can change."""

    SIGNED_IN = "Signed in"
    SIGNED_IN_BY_SSO = "Signed in to {} through its single sign-on"
    LINKED = "Linked a {} account"
    UNLINKED = "Unlinked the {} account"
    WRONG_PASSWORD = "A wrong password was tried"  # noqa: S105
    WRONG_CODE = "A wrong two-factor code was tried"
    SESSION_REVOKED = "Signed out a device"
    OTHER_SESSIONS_REVOKED = "Signed out all other devices"
    EMAIL_VERIFIED = "Confirmed the address {}"
    EMAIL_CHANGED = "Changed the address from {}"
    CREDENTIALS_ENDED = "Earlier ways to sign in were ended when the address was confirmed"
    PASSWORD_CHANGED = "Changed the password"  # noqa: S105
    PASSWORD_RESET = "Reset the password by mail"  # noqa: S105
    TWO_FACTOR_ENABLED = "Turned on two-factor authentication"
    TWO_FACTOR_DISABLED = "Turned off two-factor authentication"
    RECOVERY_CODES_REPLACED = "Made new recovery codes"
    KEY_CREATED = "Created the API key {}"
    KEY_REVOKED = "Revoked the API key {}"
    RECOVERY_CODE_USED = "Used a recovery code"
    SIGNED_OUT_BY_SUPPORT = "Support signed out every device"
    DISABLED_BY_SUPPORT = "Support disabled the account"
    ENABLED_BY_SUPPORT = "Support enabled the account again"
    TWO_FACTOR_RESET_BY_SUPPORT = "Support turned off two-factor authentication"


class OtherEvent(NamedTuple):
    name: str
    sentence: str


_OTHERS: dict[str, str] = {}


def event(name: str, sentence: str) -> OtherEvent:
    """Declare a feature's own kind. The sentence may hold {} for the detail."""
    _OTHERS[name.lower()] = sentence
    return OtherEvent(name, sentence)


def record(user: User, event: Event | OtherEvent, client: Client, detail: str = "") -> None:
    row = AccountEvent(
        user_id=user.id,
        action=event.name.lower(),
        detail=detail,
        user_agent=fit(client.user_agent, 255),
        ip_address=client.ip_address,
    )
    db.session.add(row)


def of(user: User, before: str = "", after: str = "") -> Timeline[AccountEvent]:
    return timeline_of(select(AccountEvent).filter_by(user_id=user.id), before, after)


def sentence(row: AccountEvent) -> str:
    known = Event.__members__.get(row.action.upper()) or _OTHERS.get(row.action)
    return known.format(row.detail) if known else row.action
