"""Hands a message to the server in MAIL_URL, or in development, to a folder of .eml files."""

import smtplib
import ssl
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from email.message import EmailMessage
from pathlib import Path
from urllib.parse import SplitResult, parse_qs, unquote, urlsplit

from flask import current_app

from app.adapters.secrets import redact

TIMEOUT_SECONDS = 20
LOOPBACK = ("localhost", "127.0.0.1", "::1")


class NotDelivered(Exception):
    """The mail may get through on a later try."""


class Rejected(NotDelivered):
    """The server will never take this mail."""


def send(message: EmailMessage) -> None:
    if url := current_app.config["MAIL_URL"]:
        try:
            with _session(urlsplit(url)) as server:
                server.send_message(message)
        except OSError as error:
            # A server's refusal can quote the mail, link and all.
            kind = Rejected if _is_final(error) else NotDelivered
            raise kind(redact(f"{type(error).__name__}: {error}")) from None
    elif current_app.config["APP_ENV"] == "development":
        folder().mkdir(parents=True, exist_ok=True)
        draft = folder() / f"{time.time_ns()}.tmp"
        draft.write_bytes(bytes(message))
        draft.rename(draft.with_suffix(".eml"))
    else:
        raise NotDelivered("MAIL_URL is not set.")


def check() -> None:
    """Connect and log in, and send nothing."""
    try:
        with _session(urlsplit(current_app.config["MAIL_URL"])) as server:
            server.noop()
    except OSError as error:
        raise NotDelivered(f"{type(error).__name__}: {error}") from None


def folder() -> Path:
    return Path(current_app.config["DATA_DIR"], "mail")


@contextmanager
def _session(url: SplitResult) -> Iterator[smtplib.SMTP]:
    with closing(_connect(url)) as server:
        if url.scheme == "smtp" and _wants_starttls(url, server):
            server.starttls(context=ssl.create_default_context())
        if url.username:
            server.login(unquote(url.username), unquote(url.password or ""))
        yield server
        with suppress(OSError):  # it has been accepted; a rude goodbye must not send it twice
            server.quit()


def _connect(url: SplitResult) -> smtplib.SMTP:
    host, us = str(url.hostname), urlsplit(current_app.config["BASE_URL"]).hostname
    if url.scheme == "smtps":
        verified = ssl.create_default_context()  # smtplib's own default checks no certificate
        return smtplib.SMTP_SSL(
            host, url.port or 465, us, timeout=TIMEOUT_SECONDS, context=verified
        )
    return smtplib.SMTP(host, url.port or 587, us, timeout=TIMEOUT_SECONDS)


def _wants_starttls(url: SplitResult, server: smtplib.SMTP) -> bool:
    """Insist on it: falling back when it is not offered would let anyone on the way remove it."""
    if parse_qs(url.query).get("starttls") == ["false"]:
        return False
    server.ehlo_or_helo_if_needed()
    return server.has_extn("starttls") or url.hostname not in LOOPBACK


def _is_final(error: OSError) -> bool:
    """A 5xx about this mail. One about our login or sender passes once the settings are right."""
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        return all(code >= 500 for code, _ in error.recipients.values())
    return isinstance(error, smtplib.SMTPDataError) and error.smtp_code >= 500
