"""Makes, finds and revokes API keys.

A personal key acts as its user. An organization's key holds a role of its own, which key_roles.py
limits. Only a key's hash is stored, so the moment of making it is the one time it can be shown.
"""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any
from uuid import UUID

from blinker import Signal
from sqlalchemy import delete, select, update

from app.adapters.secrets import digest, new_token
from app.domain import audit, mail, rate_limits, signals
from app.domain.accounts import history, sessions
from app.domain.accounts.history import Client
from app.domain.errors import Refusal
from app.domain.operations import exclusively, if_possible, transaction
from app.domain.organizations import roles
from app.domain.text import clean_name, fit
from app.features.api.models import OrganizationKey, PersonalKey
from app.features.api.services import key_roles
from app.i18n import _
from app.models import User, db, now
from app.tenancy import Actor, across_organizations, find_or_404, organization_scope, permission
from app.tenancy.gate import is_served
from app.tenancy.permissions import ADMIN, ROLE_LABELS

# People and secret scanners know a key by its prefix. Changing one leaves existing keys working.
PERSONAL_PREFIX = "bh_user_"
ORGANIZATION_PREFIX = "bh_org_"
MAX_KEYS = 50  # for each user, and for each organization
NEW_KEYS_BY_USER = rate_limits.SharedLimit("key-user", "60 per hour")  # each sends them a mail

permission("keys:manage", _("Create and revoke the organization's API keys"), ADMIN)

# A personal key's events go to its user's security history, and an organization's to its audit log.
PERSONAL_CREATED = history.event("KEY_CREATED", _("Created the API key {}"))
PERSONAL_REVOKED = history.event("KEY_REVOKED", _("Revoked the API key {}"))
CREATED = audit.action(
    "api_key.created",
    _("created the API key {target} with the role {role}"),
    words=ROLE_LABELS.values(),
)
REVOKED = audit.action("api_key.revoked", _("revoked the API key {target}"))
TAKEN_OVER = audit.action("api_key.taken_over", _("took over the API key {target}"))

personal_key_revoked = Signal("The hash of its token. It is sent inside the transaction.")


def authenticate(token: str) -> PersonalKey | OrganizationKey | None:
    """Return the key that this token is, and note its use. Return None if it does not work."""
    token_hash = digest(token)
    return _use_personal_key(token_hash) or _use_organization_key(token_hash)


def of_user(user: User) -> Sequence[PersonalKey]:
    own = select(PersonalKey).filter_by(user_id=user.id)
    return db.session.scalars(own.order_by(PersonalKey.created_at.desc())).all()


def create_personal(user: User, name: str, days: int | None, client: Client) -> str:
    """Make a key that expires after so many days, or never, and return its token."""
    token = PERSONAL_PREFIX + new_token()
    key = PersonalKey(user_id=user.id, **_common_columns(token, name, days))
    with transaction():
        NEW_KEYS_BY_USER.hit(user.id)  # inside the transaction, so a refused key is not counted
        sessions.hold_for_change(user)
        _refuse_if_full(of_user(user))
        db.session.add(key)
        history.record(user, PERSONAL_CREATED, client, key.name)
        mail.send("notice", user.email, what=_("A personal API key has been created"))
    return token


def revoke_personal(user: User, key_id: UUID, client: Client) -> None:
    with transaction():
        deletion = delete(PersonalKey).filter_by(id=key_id, user_id=user.id)
        revoked = db.session.execute(deletion.returning(PersonalKey.name, PersonalKey.token_hash))
        for name, token_hash in revoked.all():
            history.record(user, PERSONAL_REVOKED, client, name)
            personal_key_revoked.send(token_hash)


@signals.account_taken_over.connect
def revoke_all_personal(user: User) -> None:
    deletion = delete(PersonalKey).filter_by(user_id=user.id)
    for token_hash in db.session.scalars(deletion.returning(PersonalKey.token_hash)).all():
        personal_key_revoked.send(token_hash)


def of_organization() -> Sequence[OrganizationKey]:
    newest_first = select(OrganizationKey).order_by(OrganizationKey.created_at.desc())
    return db.session.scalars(newest_first).all()


def create_for_organization(actor: Actor, name: str, role_name: str, days: int | None) -> str:
    """Make a key with a role no greater than the actor's, and return its token."""
    token = ORGANIZATION_PREFIX + new_token()
    columns = _common_columns(token, name, days)
    with exclusively(actor, "keys:manage") as actor:
        role = roles.grantable(actor, role_name)
        if role.is_guest:
            raise Refusal(_("Nothing can be shared with a key, so choose another role."), "role")
        _refuse_if_full(of_organization())
        key = OrganizationKey(
            role=role.name,
            maker_name=fit(actor.name, 255),
            keeper_id=_user_behind(actor),
            **columns,
        )
        db.session.add(key)
        audit.record(actor, CREATED, key, key.name, role=role.label)
    return token


def revoke_for_organization(actor: Actor, key_id: UUID) -> None:
    """Delete the key, end the invitations that it has sent, and make tenant tokens stale."""
    with exclusively(actor, "keys:manage") as actor:
        key = find_or_404(OrganizationKey, key_id)
        if not actor.covers(roles.held_as(key.role)):
            raise Refusal(_("%(name)s has a role greater than yours.", name=key.name))
        audit.record(actor, REVOKED, key, key.name)
        roles.end_overreaching_invitations(departing=key.id)
        roles.raise_session_version()
        db.session.delete(key)


def take_over(actor: Actor, key_id: UUID) -> None:
    """Make the actor, an owner, the key's keeper. The key then has the whole of its role again."""
    with exclusively(actor, "keys:manage") as actor:
        actor.require_owner()
        key = find_or_404(OrganizationKey, key_id)
        key.keeper_id = _user_behind(actor)
        audit.record(actor, TAKEN_OVER, key, key.name)


def _use_personal_key(token_hash: str) -> PersonalKey | None:
    key = db.session.scalar(select(PersonalKey).filter_by(token_hash=token_hash))
    if key is None or key.is_expired or key.user.locked_out_at:
        return None
    _note_use(key)
    return key


def _use_organization_key(token_hash: str) -> OrganizationKey | None:
    with across_organizations("the key itself says which organization it belongs to"):
        key = db.session.scalar(select(OrganizationKey).filter_by(token_hash=token_hash))
    if key is None or key.is_expired:
        return None
    if key.organization.deleted_at or not is_served(key.organization):
        return None
    with organization_scope(key.organization_id):
        _note_use(key)
    return key


def _note_use(key: PersonalKey | OrganizationKey) -> None:
    """Record the time only now and then, so that most requests write nothing."""
    if key.last_used_at is None or now() - key.last_used_at > sessions.LAST_USE_PRECISION:
        with if_possible():
            db.session.execute(update(type(key)).filter_by(id=key.id).values(last_used_at=now()))


def _user_behind(actor: Actor) -> UUID | None:
    """Return the id of the user who answers for this actor. For a key, that is its keeper."""
    if actor.kind == key_roles.ACTOR_KIND:
        return db.session.get_one(OrganizationKey, actor.id).keeper_id
    return actor.id if actor.kind == "user" else None


def _common_columns(token: str, name: str, days: int | None) -> dict[str, Any]:
    return {
        "name": clean_name(name),
        "token_hash": digest(token),
        "ending": token[-4:],
        "expires_at": now() + timedelta(days=days) if days else None,
    }


def _refuse_if_full(keys: Sequence[object]) -> None:
    if len(keys) >= MAX_KEYS:
        raise Refusal(_("The limit is %(limit)s keys. Revoke one first.", limit=MAX_KEYS))
