"""Signs people in with Google or GitHub, and links those accounts to theirs here.

Only an address that the service has verified leads to an account.
"""

from uuid import UUID

from flask import current_app
from sqlalchemy import delete, select
from sqlalchemy.exc import IntegrityError

from app.adapters import github, oidc, public_http
from app.adapters.oauth import Attempt, Identity
from app.domain import accounts, mail, rate_limits
from app.domain.accounts import history, sessions
from app.domain.accounts.history import Client, Event
from app.domain.errors import Refusal
from app.domain.onboarding import joining, signups
from app.domain.operations import transaction
from app.domain.text import clean_email, fit
from app.i18n import _
from app.models import LinkedAccount, User, databases, db

SERVICES = {"google": "Google", "github": "GitHub"}


def available() -> dict[str, str]:
    """Return the label of each service that has a client ID, by the service's name."""
    return {service: label for service, label in SERVICES.items() if _client_id(service)}


def linked_to(user: User) -> dict[str, LinkedAccount]:
    rows = db.session.scalars(select(LinkedAccount).filter_by(user_id=user.id))
    return {row.service: row for row in rows}


def authorization_url(service: str, attempt: Attempt) -> str:
    client_id = _client_id(service)
    if service == "github":
        return github.authorization_url(client_id, attempt)
    try:
        return oidc.authorization_url(oidc.GOOGLE, client_id, attempt, prompt="select_account")
    except public_http.Failed as error:
        raise Refusal(str(error)) from None


def identify(service: str, attempt: Attempt, code: str) -> Identity:
    """Ask the service who has signed in."""
    client_id = _client_id(service)
    secret = current_app.config[f"{service.upper()}_CLIENT_SECRET"]
    try:
        if service == "github":
            return github.identify(client_id, secret, attempt, code)
        return oidc.identify(oidc.GOOGLE, client_id, secret, attempt, code)
    except public_http.Failed as error:
        raise Refusal(str(error)) from None


def sign_in(service: str, identity: Identity, signed_in: User | None, client: Client) -> User:
    """Return the account that is linked already, or else that of the address, made if need be."""
    if user_id := _linked_user_id(service, identity):
        return db.session.get_one(User, user_id)
    email = _verified_email(service, identity)
    with transaction():
        user, is_new = accounts.find_or_create(email)
        sessions.refuse_if_disabled(user)
        was_verified = user.email_verified_at is not None
        if user == signed_in:
            accounts.mark_verified(user, client)
        elif not was_verified:
            signups.finish_by_other_link(user, client)
            user.name = fit(identity.name, 100) or user.name
        if is_new:
            may_sign_up = current_app.config["ALLOW_SIGNUP"] and not databases.present()
            if not (may_sign_up or joining.pending_for(user)):
                raise Refusal(
                    _("%(email)s has no account, and joining is by invitation.", email=email)
                )
            signups.join_single_organization(user, client)
        _link(user, service, identity, client, send_notice=was_verified)
    return user


def database_elsewhere(service: str, identity: Identity) -> databases.Database | None:
    """Return an organization's own database that knows them, if the main one does not."""
    if databases.present() or _linked_user_id(service, identity):
        return None
    email = _verified_email(service, identity)
    others = databases.with_account(email)
    return others[0] if others and accounts.find(email) is None else None


def link(user: User, service: str, identity: Identity, client: Client) -> None:
    rate_limits.before_mail("link", user.email, client.ip_address)
    with transaction():
        sessions.hold_for_change(user)
        if _linked_user_id(service, identity) != user.id:
            _link(user, service, identity, client, send_notice=True)


def unlink(user: User, service: str, client: Client) -> None:
    """Remove the link. It is never the last way in, since a link by mail always works."""
    with transaction():
        sessions.hold_for_change(user)
        linked = delete(LinkedAccount).filter_by(user_id=user.id, service=service)
        if db.session.scalar(linked.returning(LinkedAccount.id)):
            history.record(user, Event.UNLINKED, client, SERVICES[service])


def _link(user: User, service: str, identity: Identity, client: Client, send_notice: bool) -> None:
    label = SERVICES[service]
    email = _verified_email(service, identity)
    if service in linked_to(user):
        raise Refusal(
            _(
                "%(email)s is linked to another %(service)s account. Unlink that one first.",
                email=user.email,
                service=label,
            )
        )
    row = LinkedAccount(user_id=user.id, service=service, subject=identity.subject, email=email)
    db.session.add(row)
    try:
        db.session.flush()
    except IntegrityError:
        raise Refusal(
            _("That %(service)s account is linked to another account here.", service=label)
        ) from None
    history.record(user, Event.LINKED, client, label)
    if send_notice:
        what = _("A %(service)s account has been linked to yours", service=label)
        mail.send("notice", user.email, what=what)


def _linked_user_id(service: str, identity: Identity) -> UUID | None:
    linked = select(LinkedAccount.user_id).filter_by(service=service, subject=identity.subject)
    return db.session.scalar(linked)


def _verified_email(service: str, identity: Identity) -> str:
    if not (identity.email and identity.email_verified):
        label = SERVICES[service]
        raise Refusal(
            _(
                "%(service)s has not verified this account's address. Verify it there first.",
                service=label,
            )
        )
    return clean_email(identity.email)


def _client_id(service: str) -> str:
    client_id: str = current_app.config[f"{service.upper()}_CLIENT_ID"]
    return client_id
