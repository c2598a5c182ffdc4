"""Tenant tokens: short-lived JWTs that tell your other services who is acting, and where.

Verifying them is in tenant_tokens.py, which those services can use without this app.
"""

import json
from datetime import datetime, timedelta
from typing import Any, NamedTuple
from urllib.parse import urlsplit
from uuid import UUID, uuid4

from flask import current_app
from joserfc import jwt
from joserfc.jwk import ECKey
from sqlalchemy import delete, or_, select, update

import config
from app.adapters.secrets import decrypt, encrypt
from app.domain import audit
from app.domain.errors import Refusal
from app.domain.operations import exclusively, transaction
from app.models import Organization, SigningKey, db, now
from app.tenancy import Actor, current_organization_id
from tenant_tokens import ALGORITHM, Claims, Failure, Verifier

# Longer than any token lasts, whatever TOKEN_MINUTES was when it was minted.
KEEP_RETIRED_KEYS = timedelta(minutes=config.MAX_TOKEN_MINUTES + 5)

REVOKED = audit.action("organization.tokens_revoked", "revoked all tenant tokens")


class Minted(NamedTuple):
    token: str
    expires_at: datetime


def mint(actor: Actor, audience: str | None = None) -> Minted:
    """A token for the actor in the organization in scope."""
    settings = current_app.config
    if audience is not None and audience not in settings["TOKEN_AUDIENCES"]:
        raise Refusal(f"Choose one of: {', '.join(settings['TOKEN_AUDIENCES'])}.", "audience")
    organization = db.session.get_one(Organization, current_organization_id())
    issued_at = now().replace(microsecond=0)
    expires_at = issued_at + timedelta(minutes=settings["TOKEN_MINUTES"])
    claims = {
        "iss": settings["BASE_URL"],
        "aud": audience or settings["TOKEN_AUDIENCES"][0],
        "sub": str(actor.id or actor.name),
        "email": actor.email,
        "roles": [actor.role.name],
        "permissions": sorted(actor.role.permissions),
        "platform": not actor.is_customer,
        "org": {
            "id": str(organization.id),
            "host": _host(),
            "session_version": organization.session_version,
        },
        "iat": int(issued_at.timestamp()),
        "exp": int(expires_at.timestamp()),
        "jti": uuid4().hex,
    }
    key = _signing_key()
    return Minted(jwt.encode({"alg": ALGORITHM, "kid": key.kid}, claims, key), expires_at)


def verify(token: str, organization_id: UUID, audience: str | None = None) -> Claims | Failure:
    """Check a token against the keys and the organization as they are now."""
    settings = current_app.config
    verifier = Verifier(
        _public_key, settings["BASE_URL"], audience or settings["TOKEN_AUDIENCES"][0]
    )
    return verifier.verify_live(
        token, organization_id=organization_id, host=_host(), session_version_of=_session_version
    )


def revoke_all(actor: Actor) -> int:
    """Make the tokens of the organization in scope stale, and return its new session version."""
    with exclusively(actor, "org:manage"):
        organization = db.session.get_one(Organization, current_organization_id())
        organization.session_version += 1
        audit.record(actor, REVOKED, organization, organization.name)
    return organization.session_version


def published_keys() -> list[dict[str, Any]]:
    in_use = or_(SigningKey.retired_at.is_(None), SigningKey.retired_at > now() - KEEP_RETIRED_KEYS)
    newest_first = select(SigningKey.public_jwk).order_by(SigningKey.created_at.desc())
    return list(db.session.scalars(newest_first.where(in_use)))


def rotate(*, withdraw_old: bool = False) -> ECKey:
    """Sign with a new key from now on. Unless the old ones are withdrawn, their tokens live on."""
    with transaction():
        cutoff = now() - KEEP_RETIRED_KEYS
        gone = delete(SigningKey)
        db.session.execute(gone if withdraw_old else gone.where(SigningKey.retired_at < cutoff))
        active = update(SigningKey).filter_by(retired_at=None)
        db.session.execute(active.values(retired_at=now(), encrypted_private_jwk=None))
        return _add_key()


def _signing_key() -> ECKey:
    """The first is made on first use. If two processes each make one, both are published."""
    active = select(SigningKey.encrypted_private_jwk).filter_by(retired_at=None)
    stored = db.session.scalar(active.order_by(SigningKey.created_at.desc()).limit(1))
    return ECKey.import_key(json.loads(decrypt(stored))) if stored else _add_key()


def _add_key() -> ECKey:
    key = ECKey.generate_key("P-256", {"use": "sig", "alg": ALGORITHM}, auto_kid=True)
    private = encrypt(json.dumps(key.as_dict(private=True)))
    with transaction():
        db.session.add(
            SigningKey(public_jwk=key.as_dict(private=False), encrypted_private_jwk=private)
        )
    return key


def _public_key(key_id: str) -> ECKey | Failure:
    found = (ECKey.import_key(key) for key in published_keys() if key["kid"] == key_id)
    return next(found, Failure.BAD_SIGNATURE)


def _session_version(organization_id: UUID) -> int | None:
    version = select(Organization.session_version).filter_by(
        id=organization_id, deleted_at=None, suspended_at=None
    )
    return db.session.scalar(version)


def _host() -> str:
    return str(urlsplit(current_app.config["BASE_URL"]).hostname)
