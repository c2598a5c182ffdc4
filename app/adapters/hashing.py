"""Argon2id with a pepper: a stolen database is of no use without DATA_KEYS.

A stored hash is `<pepper id>$argon2id$...`. The id says which of DATA_KEYS it was made under.
"""

import hashlib
import hmac
import unicodedata

from argon2 import PasswordHasher
from argon2.exceptions import VerifyMismatchError
from flask import current_app

from app.adapters.secrets import keys_for


def make_hash(password: str) -> str:
    pepper_id, pepper = next(iter(_peppers().items()))
    return pepper_id + _hasher().hash(_peppered(password, pepper))


def matches(stored: str | None, password: str) -> bool:
    """Takes as long with no hash as with one, so that timing does not tell who has an account."""
    pepper_id, argon2_hash = _split(stored or "")
    if pepper_id not in (peppers := _peppers()):
        make_hash(password)
        return False
    try:
        return _hasher().verify(argon2_hash, _peppered(password, peppers[pepper_id]))
    except VerifyMismatchError:
        return False


def is_outdated(stored: str) -> bool:
    pepper_id, argon2_hash = _split(stored)
    return pepper_id != pepper_ids()[0] or _hasher().check_needs_rehash(argon2_hash)


def pepper_ids() -> list[str]:
    """Newest first."""
    return list(_peppers())


def _hasher() -> PasswordHasher:
    config = current_app.config
    return PasswordHasher(config["ARGON2_TIME_COST"], config["ARGON2_MEMORY_KIB"], parallelism=1)


def _peppers() -> dict[str, bytes]:
    return {hashlib.sha256(key).hexdigest()[:8]: key for key in keys_for("password pepper")}


def _peppered(password: str, pepper: bytes) -> bytes:
    # Keyboards differ in how they send "é"; normalized, it is the same password on each.
    return hmac.digest(pepper, unicodedata.normalize("NFKC", password).encode(), "sha256")


def _split(stored: str) -> tuple[str, str]:
    pepper_id, dollar, rest = stored.partition("$")
    return pepper_id, dollar + rest
