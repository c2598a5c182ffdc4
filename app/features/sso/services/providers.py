"""Keeps the settings of the organization's provider. Only `client_secret` returns its secret.

New settings wait beside the live ones until a test sign-in has passed, so a typing mistake in a
replaced secret locks nobody out.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from uuid import UUID

from sqlalchemy import ColumnElement, delete, select, update

from app.adapters import oidc, public_http
from app.adapters.secrets import InvalidToken, decrypt, encrypt
from app.domain import audit, rate_limits, samples, signals
from app.domain.accounts import sessions
from app.domain.errors import Refusal
from app.domain.operations import exclusively
from app.domain.organizations import roles
from app.features.sso.models import (
    BY_SSO,
    OIDC,
    SsoDeparture,
    SsoIdentity,
    SsoProvider,
    required_since,
)
from app.i18n import _
from app.models import db
from app.tenancy import Actor, current_organization_id, organization_in_scope
from app.tenancy.permissions import MEMBER, OWNER, ROLE_LABELS, VIEWER, Role

MAX_LENGTHS = {"issuer": 500, "client_id": 255, "client_secret": 1024}

SAVED = audit.action("sso.provider_saved", _("entered settings for single sign-on at {target}"))
ROLE_CHOSEN = audit.action(
    "sso.role_chosen",
    _("chose {role} for those who join by single sign-on"),
    words=ROLE_LABELS.values(),
)
TESTED = audit.action("sso.provider_tested", _("tested single sign-on at {target}, as {email}"))
REMOVED = audit.action("sso.provider_removed", _("removed single sign-on at {target}"))


class Provider(NamedTuple):
    """A row of `SsoProvider` without its secret, and so safe to give to a template."""

    id: UUID
    issuer: str
    client_id: str
    role: str
    is_live: bool
    protocol: str = OIDC
    details: dict[str, Any] | None = None

    def is_for(self, issuer: str, client_id: str) -> bool:
        return self.issuer == issuer and self.client_id == client_id


def live() -> Provider | None:
    """Return the settings that members sign in with."""
    return _find(SsoProvider.is_live.is_(True))


def untested() -> Provider | None:
    """Return the settings that wait for a test sign-in."""
    return _find(SsoProvider.is_live.is_(False))


def latest() -> Provider | None:
    return untested() or live()


def by_id(provider_id: UUID) -> Provider:
    if provider := _find(SsoProvider.id == provider_id):
        return provider
    raise Refusal(_("The settings for single sign-on have just changed. Start again."))


@contextmanager
def client_secret(provider: Provider) -> Iterator[str]:
    """Yield the decrypted secret. Keep the block to the one call that needs it."""
    try:
        secret = decrypt(_encrypted_secret(provider) or "")
    except InvalidToken:
        raise Refusal(_("An owner has to enter the provider's client secret again.")) from None
    db.session.commit()  # no transaction stays open while we wait for the provider
    yield secret


def roles_for_newcomers(actor: Actor) -> list[Role]:
    return [role for role in roles.grantable_inside(actor) if role.name != OWNER]


def save(actor: Actor, issuer: str, client_id: str, secret: str, role_name: str) -> None:
    """Save the settings, which then wait for a test sign-in.

    Without a secret only the role is saved. A new issuer or client ID needs one, since the stored
    secret must never go to another provider.
    """
    actor.require_owner()
    issuer = _clean(issuer, "issuer").removesuffix(oidc.DISCOVERY_PATH)
    client_id = _clean(client_id, "client_id")
    secret = secret.strip()
    before = latest()
    settings = None
    if secret or before is None or not before.is_for(issuer, client_id):
        secret = _clean(secret, "client_secret")
        _check_issuer(issuer)
        settings = {"client_id": client_id, "encrypted_client_secret": encrypt(secret)}
    _store(actor, issuer, settings, role_name)


def save_other(
    actor: Actor, protocol: str, issuer: str, details: dict[str, Any] | None, role_name: str
) -> None:
    """Do as `save` does, for another protocol. Without details only the role is saved."""
    settings = {"protocol": protocol, "client_id": "", "details": details} if details else None
    _store(actor, issuer, settings, role_name)


def _store(actor: Actor, issuer: str, settings: dict[str, Any] | None, role_name: str) -> None:
    with exclusively(actor, "org:manage") as actor:
        actor.require_owner()
        role = roles.grantable(actor, role_name, roles_for_newcomers(actor))
        before = latest()
        if settings:
            db.session.execute(delete(SsoProvider).filter_by(is_live=False))
            row = SsoProvider(issuer=issuer, role=role.name, is_live=False, **settings)
            db.session.add(row)
            audit.record(actor, SAVED, row, issuer)
        if before is None or before.role != role.name:
            # While new settings wait for their test, the role goes with them.
            latest_row = update(SsoProvider).filter_by(is_live=untested() is None)
            db.session.execute(latest_row.values(role=role.name))
            audit.record(actor, ROLE_CHOSEN, organization_in_scope(), issuer, role=role.label)


def put_to_use(actor: Actor, provider: Provider, email: str) -> None:
    """Make tested settings the live ones. Call it with the organization locked."""
    audit.record(actor, TESTED, organization_in_scope(), provider.issuer, email=email)
    old = live()
    if old and old.id != provider.id:
        if not old.is_for(provider.issuer, provider.client_id):
            _forget_sign_ins()
        db.session.execute(delete(SsoProvider).filter_by(id=old.id))
    db.session.execute(update(SsoProvider).filter_by(id=provider.id).values(is_live=True))


def discard_untested(actor: Actor) -> None:
    with exclusively(actor, "org:manage") as actor:
        actor.require_owner()
        db.session.execute(delete(SsoProvider).filter_by(is_live=False))


def remove(actor: Actor) -> None:
    with exclusively(actor, "org:manage") as actor:
        actor.require_owner()
        if required_since(organization_in_scope()):
            raise Refusal(_("Stop requiring single sign-on first."))
        if provider := live() or untested():
            audit.record(actor, REMOVED, organization_in_scope(), provider.issuer)
            db.session.execute(delete(SsoProvider))
            _forget_sign_ins()


def _find(condition: ColumnElement[bool]) -> Provider | None:
    query = select(
        SsoProvider.id,
        SsoProvider.issuer,
        SsoProvider.client_id,
        SsoProvider.role,
        SsoProvider.is_live,
        SsoProvider.protocol,
        SsoProvider.details,
    )
    row = db.session.execute(query.where(condition)).first()
    return Provider(*row) if row else None


def _encrypted_secret(provider: Provider) -> str | None:
    return db.session.scalar(select(SsoProvider.encrypted_client_secret).filter_by(id=provider.id))


def _clean(value: str, field: str) -> str:
    value = value.strip()
    if not value:
        raise Refusal(_("Enter this as the provider shows it."), field)
    if len(value) > MAX_LENGTHS[field] or not re.fullmatch(r"[ -~]+", value):
        raise Refusal(
            _("Use at most %(limit)s plain characters, without accents.", limit=MAX_LENGTHS[field]),
            field,
        )
    return value


def _check_issuer(issuer: str) -> None:
    """Refuse an issuer that has no usable discovery document."""
    rate_limits.DNS_CHECKS_BY_ORGANIZATION.hit(current_organization_id())
    try:
        oidc.discover(issuer)
    except public_http.Failed as error:
        raise Refusal(str(error), "issuer") from None


def _forget_sign_ins() -> None:
    """Forget the members' subjects and end their sessions.

    Another provider, or another client of the same one, has other subjects for the same people.
    """
    db.session.execute(delete(SsoIdentity))
    db.session.execute(update(SsoDeparture).values(subject=None))
    sessions.end_confined(current_organization_id(), basis=BY_SSO)


@samples.adjust(SsoProvider)
def _use_invalid_issuer(values: samples.Values, source: samples.Samples) -> None:
    """Give made-up rows an issuer that is never called."""
    issuer = f"https://{source.text()}.invalid"
    values.update(protocol=OIDC, issuer=issuer, role=MEMBER, encrypted_client_secret=None)


@signals.role_renamed.connect
def _follow_role(old: str, to: str, **_more: object) -> None:
    db.session.execute(update(SsoProvider).filter_by(role=old).values(role=to))


@signals.role_deleting.connect
def _fall_back_to_viewer(role: str, **_more: object) -> None:
    """Give newcomers the viewer's role, not the replacement: only an owner may choose theirs."""
    _follow_role(role, VIEWER)
