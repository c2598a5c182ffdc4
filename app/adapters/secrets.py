"""Keys derived from DATA_KEYS, encryption at rest, and random tokens with their hashes."""

import hashlib
import re
import secrets
from base64 import urlsafe_b64encode
from datetime import timedelta
from functools import lru_cache

from cryptography.fernet import Fernet, MultiFernet
from cryptography.fernet import InvalidToken as InvalidToken
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from flask import current_app

# A secret link's token can be told by its start, so it is kept out of logs wherever a URL has it.
LINK_PREFIX = "link_"
LINK_TOKEN = re.compile(rf"{LINK_PREFIX}[\w-]{{43}}", re.ASCII)


def keys_for(purpose: str) -> list[bytes]:
    """One key for each of DATA_KEYS, newest first. No two purposes share a key."""
    return [_derive(data_key, purpose) for data_key in current_app.config["DATA_KEYS"]]


def encrypt(text: str) -> str:
    return _cipher().encrypt(text.encode()).decode()


def decrypt(ciphertext: str, max_age: timedelta | None = None) -> str:
    return _cipher().decrypt(ciphertext, int(max_age.total_seconds()) if max_age else None).decode()


def try_decrypt(ciphertext: str) -> str | None:
    """None if its key has left DATA_KEYS."""
    try:
        return decrypt(ciphertext)
    except InvalidToken:
        return None


def reencrypt(ciphertext: str) -> str:
    """The same text under the newest key."""
    return _cipher().rotate(ciphertext).decode()


def new_token() -> str:
    return secrets.token_urlsafe(32)


def digest(token: str) -> str:
    """What is stored in a token's place. A token is 256 random bits, so a fast hash is enough."""
    return hashlib.sha256(token.encode()).hexdigest()


def redact(text: str) -> str:
    """Take the token out of every link in the text, and a provider's code too, for a log."""
    text = LINK_TOKEN.sub("[redacted]", text)
    text = re.sub(r"([?&]code=)[^\s&\"]+", r"\1[redacted]", text)
    return re.sub(r"(?i)(token(?:=|%(?:25)*3D))[\w-]+", r"\1[redacted]", text)


def _cipher() -> MultiFernet:
    return MultiFernet([Fernet(urlsafe_b64encode(key)) for key in keys_for("encryption")])


@lru_cache
def _derive(data_key: str, purpose: str) -> bytes:
    return HKDF(SHA256(), length=32, salt=None, info=purpose.encode()).derive(data_key.encode())
