"""Changing an account's address: confirmed at the new one, with a notice to the old."""

from sqlalchemy.exc import IntegrityError

from app.domain import mail, outbox, rate_limits
from app.domain.accounts import history, mailed_links, sessions
from app.domain.accounts.history import Client, Event
from app.domain.accounts.mailed_links import Purpose
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.domain.text import clean_email
from app.i18n import _
from app.models import AccountToken, User, db, now


def request(user: User, email: str, client: Client) -> None:
    """Whether the new address has an account is told only to its mailbox."""
    email = clean_email(email)
    if email == user.email:
        raise Refusal(_("That is your address already."), "email")
    rate_limits.before_mail(Purpose.CHANGE_EMAIL, email, client.ip_address)
    with transaction():
        sessions.hold_for_change(user)
        mailed_links.revoke(user, Purpose.CHANGE_EMAIL)  # one to a mistyped address must end
        mailed_links.mail_to(user, Purpose.CHANGE_EMAIL, to=email, topic=_topic(user), email=email)


def pending(user: User) -> str | None:
    asked = mailed_links.live(user, Purpose.CHANGE_EMAIL)
    return new_address(asked[-1]) if asked else None


def new_address(token: AccountToken) -> str:
    return str(mailed_links.payload(token)["email"])


def mail_trouble(user: User) -> outbox.Trouble | None:
    return outbox.troubles([_topic(user)]).get(_topic(user))


def cancel(user: User) -> None:
    with transaction():
        mailed_links.revoke(user, Purpose.CHANGE_EMAIL)
        mail.cancel(_topic(user))


def confirm(token: str, client: Client) -> User:
    with transaction():
        spent = mailed_links.spend(Purpose.CHANGE_EMAIL, token)
        user, old = spent.user, spent.user.email
        user.email, user.email_verified_at = new_address(spent), now()
        try:
            db.session.flush()
        except IntegrityError:
            raise Refusal(
                _(
                    "This address has an account of its own. Sign in to that one with a link by "
                    "mail and delete it, then open this link again."
                )
            ) from None
        mailed_links.revoke(user)
        history.record(user, Event.EMAIL_CHANGED, client, old)
        mail.send("email_changed", old, new=user.email)
    return user


def _topic(user: User) -> str:
    return f"change-email:{user.id}"
