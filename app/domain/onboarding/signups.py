"""Signs people up, and confirms their address.

Anyone can sign up with any address, so an unverified account may have several sign-ups, only one
of which was made by the mailbox's owner. Each is remembered, and the browser that made it keeps a
token for it. Whoever opens the link gets the sign-up that they can show to be theirs, by that token
or by its password, and never another. With neither, they are asked for the names again.
"""

from contextlib import suppress
from typing import Any, NamedTuple

from flask import current_app
from sqlalchemy import select

from app.adapters import hashing
from app.adapters.secrets import digest, new_token
from app.domain import accounts, mail, organizations, outbox, rate_limits, signals
from app.domain.accounts import mailed_links, passwords
from app.domain.accounts.history import Client
from app.domain.accounts.mailed_links import Purpose
from app.domain.errors import Refusal
from app.domain.operations import exclusively, transaction
from app.domain.organizations import members
from app.domain.text import clean_email, clean_name
from app.i18n import _
from app.models import Organization, User, databases, db
from app.tenancy import Actor, organization_scope, workspaces_of

NOT_SET_UP = _("This site opens once its owner has accepted their invitation.")
SIGN_UPS_COMPARED = 5  # each costs a password hash


class SignUp(NamedTuple):
    user: User | None  # None until the address is confirmed, if sign-in has to wait for that
    browser_token: str


class Confirmation(NamedTuple):
    user: User
    has_new_password: bool  # the password that they gave was not that of any sign-up


def sign_up(
    client: Client, email: str, password: str, name: str = "", organization_name: str = ""
) -> SignUp:
    """Record a sign-up, and mail the link that confirms its address."""
    config = current_app.config
    email = clean_email(email)
    name = clean_name(name, required=False)
    if not config["ALLOW_SIGNUP"]:
        raise Refusal(_("Joining is by invitation."))
    if config["SINGLE_ORGANIZATION"]:
        with organization_scope(_open_single_organization().id):
            signals.address_proposed.send(email)
    else:
        organization_name = clean_name(organization_name, field="organization_name")
    rate_limits.before_mail("verify", email, client.ip_address)
    password_hash = passwords.hash_new(password)

    with transaction():
        if databases.with_account(email, only_confirmed=True):
            return _answer_known_address(email)
        user, is_new = accounts.find_or_create(email, name)
        if user.email_verified_at:
            return _answer_known_address(email)
        signs_in_now = is_new and not config["REQUIRE_VERIFIED_EMAIL"]
        _mail_link(user)
        if is_new:
            passwords.store(user, password_hash)
        if signs_in_now:
            _give_organization(user, organization_name, client)
        token = mailed_links.issue(
            user,
            Purpose.SIGN_UP,
            password_hash=password_hash,
            name=name,
            organization_name=None if signs_in_now else organization_name,
            is_first=is_new,  # the account has this sign-up's password
        )
    return SignUp(user if signs_in_now else None, token)


def resend(email: str, client: Client) -> None:
    rate_limits.before_mail("verify", clean_email(email), client.ip_address)
    with transaction():
        mail.cancel(_topic(email))
        _mail_link_if_known.enqueue(clean_email(email))


def mail_trouble(email: str) -> outbox.Trouble | None:
    """Return what has gone wrong with the mail that confirms this address, if anything."""
    return outbox.troubles([_topic(email)]).get(_topic(email))


def needs_password(user: User, browser_token: str, signed_in: User | None) -> bool:
    """Say whether only a password can show which sign-up is that of the link's reader."""
    return user != signed_in and not _own_sign_up(user, browser_token, password="")


def details_to_confirm(user: User) -> dict[str, str]:
    """Return the names to ask for on another device, each with what the sign-ups agree on.

    Where they differ, one may be a stranger's, so the answer is left empty.
    """
    sign_ups = [mailed_links.payload(row) for row in mailed_links.live(user, Purpose.SIGN_UP)]
    details = {"name": _agreed(sign_ups, "name")}
    if not current_app.config["SINGLE_ORGANIZATION"] and not workspaces_of(user.id):
        details["organization_name"] = _agreed(sign_ups, "organization_name")
    return details


def verify(
    token: str,
    browser_token: str,
    signed_in: User | None,
    password: str,
    client: Client,
    name: str = "",
    organization_name: str = "",
) -> Confirmation:
    """Confirm the address. Where `needs_password` says so, give that of the sign-up, or a new one.

    A name that is given takes the place of the sign-up's.
    """
    user = mailed_links.peek(Purpose.VERIFY_EMAIL, token).user
    own = _own_sign_up(user, browser_token, password)
    has_new_password = not own and user != signed_in
    if has_new_password:
        own = {"password_hash": passwords.hash_new(password), "name": "", "is_first": False}
        if current_app.config["SINGLE_ORGANIZATION"]:
            own["organization_name"] = ""
    name = clean_name(name, required=False)
    if organization_name.strip():
        own["organization_name"] = clean_name(organization_name, field="organization_name")
    with transaction():
        mailed_links.spend(Purpose.VERIFY_EMAIL, token)
        if user == signed_in or own["is_first"]:
            accounts.mark_verified(user, client)
        else:
            user.name = own["name"]
            accounts.take_over(user, client)
            passwords.store(user, own["password_hash"])
        user.name = name or user.name
        _give_organization_if_possible(user, own.get("organization_name"), client)
    return Confirmation(user, has_new_password)


def finish_by_other_link(user: User, client: Client) -> None:
    """Finish a sign-up whose mailbox was proved in another way, such as by a reset link.

    That does not show who chose the password, so the password ends.
    """
    sign_ups = mailed_links.live(user, Purpose.SIGN_UP)
    latest = mailed_links.payload(sign_ups[-1]) if sign_ups else {}
    user.name = latest.get("name", user.name)
    accounts.take_over(user, client)
    _give_organization_if_possible(user, latest.get("organization_name"), client)


def join_single_organization(user: User, client: Client) -> None:
    """Add an account that was made without the sign-up form to the SINGLE_ORGANIZATION, if any."""
    if current_app.config["SINGLE_ORGANIZATION"]:
        _give_organization_if_possible(user, "", client)


@outbox.task("signups.mail_link", priority=outbox.Priority.AWAITED)
def _mail_link_if_known(email: str) -> None:
    """Mail the link in a task, so that the request's timing does not tell who has an account."""
    if user := accounts.find(email):
        _mail_link(user)


def _answer_known_address(email: str) -> SignUp:
    if not current_app.config["REQUIRE_VERIFIED_EMAIL"]:
        raise Refusal(_("This address already has an account. Sign in instead."), "email")
    _mail_that_it_is_known(email)
    return SignUp(None, new_token())  # looks the same from outside


def _mail_that_it_is_known(email: str) -> None:
    task = mail.send("already_registered", email, topic=_topic(email))
    task.priority = outbox.Priority.AWAITED.value


def _mail_link(user: User) -> None:
    if user.email_verified_at:
        _mail_that_it_is_known(user.email)
    else:
        mailed_links.mail_to(user, Purpose.VERIFY_EMAIL, topic=_topic(user.email))


def _topic(email: str) -> str:
    return f"verify:{digest(clean_email(email))}"


def _own_sign_up(user: User, browser_token: str, password: str) -> dict[str, Any]:
    """Return the sign-up that has this token or this password, or {} if there is none."""
    rows = mailed_links.live(user, Purpose.SIGN_UP)
    for row in rows:
        if row.token_hash == digest(browser_token):
            return mailed_links.payload(row)
    if 0 < len(password) <= passwords.MAX_LENGTH:
        for row in rows[-SIGN_UPS_COMPARED:]:
            details = mailed_links.payload(row)
            if hashing.matches(details["password_hash"], password):
                return details
    return {}


def _agreed(sign_ups: list[dict[str, Any]], field: str) -> str:
    """Return the value that all the sign-ups have given for this field, or "" if they differ."""
    values = {sign_up[field] or "" for sign_up in sign_ups}
    return str(values.pop()) if len(values) == 1 else ""


def _give_organization(user: User, organization_name: str, client: Client) -> None:
    """Create the user's organization, or add them to the SINGLE_ORGANIZATION."""
    if not current_app.config["SINGLE_ORGANIZATION"]:
        organizations.create(user, organization_name, client.ip_address)
    elif current_app.config["ALLOW_SIGNUP"]:
        organization = _open_single_organization()
        with organization_scope(organization.id), exclusively(Actor.system(_("sign-up"))):
            _open_single_organization()  # again, now that it is locked
            members.join(user, current_app.config["DEFAULT_ROLE"], client.ip_address)


def _give_organization_if_possible(
    user: User, organization_name: str | None, client: Client
) -> None:
    """Do what `_give_organization` does, unless the name is None or they have that one already.

    A refusal is ignored: a limit that was reached after the sign-up must not cost them the account.
    """
    if organization_name is None:
        return
    names = [workspace.organization.name for workspace in workspaces_of(user.id)]
    if organization_name not in names:
        with suppress(Refusal), db.session.begin_nested():
            _give_organization(user, organization_name, client)


def _open_single_organization() -> Organization:
    """Return the SINGLE_ORGANIZATION, or refuse if nobody can join it now."""
    slug = current_app.config["SINGLE_ORGANIZATION"]
    organization = db.session.scalar(select(Organization).filter_by(slug=slug, deleted_at=None))
    if organization is None:
        raise Refusal(NOT_SET_UP)
    if organization.suspended_at:
        raise Refusal(_("%(name)s is suspended. Try again later.", name=organization.name))
    with organization_scope(organization.id):
        if members.count() == 0:  # its owner comes first
            raise Refusal(NOT_SET_UP)
        if members.free_places() < 1:
            raise Refusal(_("%(name)s has no room for more members.", name=organization.name))
    return organization
