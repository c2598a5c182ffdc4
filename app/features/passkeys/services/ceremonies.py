"""WebAuthn's two ceremonies: registration makes a passkey, and authentication uses one.

py_webauthn checks the signatures and keeps no state. So this module makes a challenge work once,
briefly and in one browser, and compares the user handle. The library is imported on first use.
"""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from importlib.util import find_spec
from typing import Any, Literal, NamedTuple
from urllib.parse import urlsplit
from uuid import UUID, uuid4

from flask import current_app

from app.adapters.secrets import InvalidToken, decrypt, digest, encrypt
from app.domain.errors import Refusal
from app.features.passkeys.models import AccountPasskey
from app.i18n import _
from app.models import User, databases, db, now
from app.models.engine import upsert
from app.models.form_receipts import FormReceipt
from app.tenancy import hosts

LIFETIME = timedelta(minutes=5)
MAX_ANSWER_LENGTH = 32_000
MAX_ID_BYTES = 1023
DEFAULT_PORTS = {"http": 80, "https": 443}
IS_INSTALLED = find_spec("webauthn") is not None


class Terms(NamedTuple):
    """For what, in which browser and for whom a challenge counts. It is good for nothing else."""

    purpose: Literal["add", "sign_in", "second_factor", "confirm"]
    browser_secret: str
    user_id: UUID | None = None

    @property
    def fingerprint(self) -> str:
        return digest(f"passkey {self.purpose} {self.browser_secret} {self.user_id}")


class _Challenge(NamedTuple):
    data: bytes
    id: UUID
    note: str


class Rejected(Refusal):
    """A device's answer is no good."""


def are_possible() -> bool:
    """Say whether passkeys can work here.

    The library cannot be installed on an Intel Mac, and browsers refuse an IP address as the host.
    """
    is_ip_address = ":" in _host() or re.fullmatch(r"[\d.]+", _host())
    return IS_INSTALLED and not is_ip_address


def origin() -> str:
    """Return the origin at which users sign in, as a browser writes it."""
    url = urlsplit(databases.base_url())
    if url.port in (None, DEFAULT_PORTS[url.scheme]):
        return f"{url.scheme}://{_host_of(url.geturl())}"
    return f"{url.scheme}://{_host_of(url.geturl())}:{url.port}"


def are_shared_with(url: str) -> bool:
    """Say whether a browser offers the main host's passkeys there, as it does on a subdomain.

    A name with no dot, such as localhost, cannot lend them.
    """
    main = _host_of(current_app.config["BASE_URL"])
    return "." in main and _host_of(url).endswith(f".{main}")


def begin_registration(
    terms: Terms, user: User, existing: Iterable[AccountPasskey], note: str = ""
) -> dict[str, Any]:
    """Return the options with which a browser asks a device to make a passkey.

    The `note` travels inside the challenge, and `finish_registration` gives it back.
    """
    from webauthn import generate_registration_options, helpers
    from webauthn.helpers import structs

    options = generate_registration_options(
        rp_id=_host(),
        rp_name=current_app.config["APP_NAME"],
        user_id=user.id.bytes,
        user_name=user.email,
        user_display_name=user.display_name,
        challenge=_new_challenge(terms, note),
        timeout=LIFETIME // timedelta(milliseconds=1),
        authenticator_selection=structs.AuthenticatorSelectionCriteria(
            resident_key=structs.ResidentKeyRequirement.REQUIRED,
            user_verification=structs.UserVerificationRequirement.REQUIRED,
        ),
    )
    return helpers.options_to_json_dict(options) | {"excludeCredentials": _descriptors(existing)}


def finish_registration(terms: Terms, answer: str) -> tuple[AccountPasskey, str]:
    """Check the answer, and return the new passkey, not yet stored, and the challenge's note."""
    from webauthn import helpers, verify_registration_response

    with _rejecting_errors(answer):
        credential = helpers.parse_registration_credential_json(answer)
        challenge = _challenge_in(credential.response.client_data_json, terms)
        made = verify_registration_response(credential=credential, **_expected(challenge))
        if len(made.credential_id) > MAX_ID_BYTES:
            raise ValueError("The credential's id is too long.")
    _spend(challenge.id)
    passkey = AccountPasskey(
        credential_id=helpers.bytes_to_base64url(made.credential_id),
        public_key=helpers.bytes_to_base64url(made.credential_public_key),
        sign_count=made.sign_count,
        transports=sorted({each.value for each in credential.response.transports or ()}),
    )
    return passkey, challenge.note


def begin_authentication(terms: Terms, among: Iterable[AccountPasskey] = ()) -> dict[str, Any]:
    """Return the options with which a browser asks a device to use one of these passkeys.

    With none to choose among, the device offers whichever it has.
    """
    from webauthn import generate_authentication_options, helpers
    from webauthn.helpers import structs

    options = generate_authentication_options(
        rp_id=_host(),
        challenge=_new_challenge(terms),
        timeout=LIFETIME // timedelta(milliseconds=1),
        user_verification=structs.UserVerificationRequirement.REQUIRED,
    )
    return helpers.options_to_json_dict(options) | {"allowCredentials": _descriptors(among)}


def credential_id_in(answer: str) -> str:
    from webauthn import helpers

    with _rejecting_errors(answer):
        credential = helpers.parse_authentication_credential_json(answer)
        return helpers.bytes_to_base64url(credential.raw_id)


def finish_authentication(terms: Terms, answer: str, passkey: AccountPasskey) -> int:
    """Check that the answer is this passkey's, and return the device's new signature count."""
    from webauthn import helpers, verify_authentication_response

    with _rejecting_errors(answer):
        credential = helpers.parse_authentication_credential_json(answer)
        challenge = _challenge_in(credential.response.client_data_json, terms)
        handle = credential.response.user_handle
        if not handle and terms.user_id:  # a device that was told whose to use may leave it out
            handle = terms.user_id.bytes
        if handle != passkey.user_id.bytes:
            raise Rejected(_("This passkey belongs to another account."))
        proof = verify_authentication_response(
            credential=credential,
            credential_public_key=helpers.base64url_to_bytes(passkey.public_key),
            credential_current_sign_count=passkey.sign_count,
            **_expected(challenge),
        )
    _spend(challenge.id)
    return proof.new_sign_count


def _new_challenge(terms: Terms, note: str = "") -> bytes:
    """Return a new challenge. It carries its own terms, encrypted, so nothing has to be stored.

    The sign-in page asks for one as it opens. If the reply set the cookie, a late one could undo a
    sign-in by password.
    """
    return encrypt(f"{uuid4()} {terms.fingerprint} {note}".strip()).encode()


def _challenge_in(client_data: bytes, terms: Terms) -> _Challenge:
    """Return the challenge that the device has signed, if it is a live one on these terms."""
    from webauthn import helpers

    said = helpers.parse_client_data_json(client_data)
    if said.origin != origin() or said.cross_origin:
        raise Rejected(_("A passkey works only at %(origin)s.", origin=origin()))
    not_ours = Rejected(_("That took too long, or was begun in another browser. Try again."))
    try:
        challenge_id, fingerprint, *note = decrypt(said.challenge.decode(), LIFETIME).split(" ")
    except (InvalidToken, ValueError):
        raise not_ours from None
    if fingerprint != terms.fingerprint:
        raise not_ours
    return _Challenge(said.challenge, UUID(challenge_id), " ".join(note))


def _spend(challenge_id: UUID) -> None:
    """Store a receipt for the challenge, and reject it if there is one already.

    The receipt outlasts the challenge, even on a node whose clock is behind.
    """
    receipt = upsert(FormReceipt).values(id=challenge_id, expires_at=now() + timedelta(hours=1))
    if not db.session.scalar(receipt.on_conflict_do_nothing().returning(FormReceipt.id)):
        raise Rejected(_("That answer has been used already. Try again."))


def _expected(challenge: _Challenge) -> dict[str, Any]:
    return {
        "expected_challenge": challenge.data,
        "expected_origin": origin(),
        "expected_rp_id": _host(),
        "require_user_verification": True,
    }


def _descriptors(passkeys: Iterable[AccountPasskey]) -> list[dict[str, object]]:
    return [
        {"type": "public-key", "id": each.credential_id, "transports": each.transports}
        for each in passkeys
    ]


def _host() -> str:
    """Return the name to which a device ties its passkeys."""
    url = databases.base_url()
    return _host_of(current_app.config["BASE_URL"] if are_shared_with(url) else url)


def _host_of(url: str) -> str:
    """Spell the host as a browser does. Python's own codec would turn ß into ss."""
    name = str(urlsplit(url).hostname)
    return name if name.isascii() else hosts.normalize(name) or name


@contextmanager
def _rejecting_errors(answer: str) -> Iterator[None]:
    """Turn any error in reading the answer into `Rejected`.

    Besides its own errors, the library lets out whatever its parsers raise.
    """
    if len(answer) > MAX_ANSWER_LENGTH:
        raise Rejected(
            _("A device's answer can have %(most)s characters at most.", most=MAX_ANSWER_LENGTH)
        )
    try:
        yield
    except Refusal:
        raise
    except Exception as error:
        current_app.logger.info("A passkey was refused: %s", json.dumps(str(error)[:200]))
        raise Rejected(_("The device's answer could not be verified. Try again.")) from None
