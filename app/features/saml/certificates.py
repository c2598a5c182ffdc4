"""A provider's signing certificates, as they are stored: in base64."""

from base64 import b64decode
from datetime import datetime
from typing import NamedTuple

from app.models import now


class Certificate(NamedTuple):
    text: str
    fingerprint: str
    expires_at: datetime

    @property
    def has_expired(self) -> bool:
        return self.expires_at <= now()


def read(texts: list[str]) -> list[Certificate]:
    """Return each certificate once, the first to expire first. Raises ValueError for a bad one."""
    from cryptography import x509
    from cryptography.hazmat.primitives.hashes import SHA256

    found = []
    for text in set(texts):
        try:
            parsed = x509.load_der_x509_certificate(b64decode(text))
        except x509.InvalidVersion as error:
            raise ValueError from error
        fingerprint = parsed.fingerprint(SHA256()).hex()
        found.append(Certificate(text, fingerprint, parsed.not_valid_after_utc))
    return sorted(found, key=lambda each: (each.expires_at, each.fingerprint))


def unexpired(texts: list[str]) -> list[str]:
    return [each.text for each in read(texts) if not each.has_expired]
