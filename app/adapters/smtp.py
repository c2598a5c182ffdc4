"""Hands a message to the server in MAIL_URL, or in development, to a folder of .eml files."""

import re
import smtplib
import ssl
import time
from base64 import b64encode
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from email.message import EmailMessage
from pathlib import Path
from urllib.parse import SplitResult, parse_qs, unquote, urlsplit

from flask import current_app

from app.adapters.secrets import redact

TIMEOUT_SECONDS = 20
LOOPBACK = ("localhost", "127.0.0.1", "::1")
# Providers refuse a mail with a 5xx when it is our account or sender that they object to. These
# are the status codes of RFC 3463 for that, and the words of those who send no such code.
ABOUT_US = re.compile(
    rb"^5\.(1\.[78]|4\.5|7\.[08])\b|\bsender\b|from address|not verified|unverified|quota"
    rb"|(daily|hourly|sending|rate) limit|relay|authenticat|sandbox|credits",
    re.IGNORECASE,
)
ABOUT_THE_MAILBOX = re.compile(rb"^5\.(1\.[1-6]|2\.\d)\b|mailbox.*(full|quota)", re.IGNORECASE)


class NotDelivered(Exception):
    """The mail may get through on a later try."""


class Rejected(NotDelivered):
    """The server will never take this mail."""


class SenderRefused(NotDelivered):
    """No mail will get through until our login, our sender or our quota is put right."""


def send(message: EmailMessage, number: str | None = None) -> None:
    """The folder keeps mail in the order of `number`, though an urgent one may arrive first."""
    if url := current_app.config["MAIL_URL"]:
        try:
            with _session(urlsplit(url)) as server:
                server.send_message(message)
        except OSError as error:
            # A server's refusal can quote the mail, link and all.
            raise _kind_of(error)(redact(f"{type(error).__name__}: {error}")) from None
    elif current_app.config["APP_ENV"] == "development":
        folder().mkdir(parents=True, exist_ok=True)
        draft = folder() / f"{number or time.time_ns()}.tmp"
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
            _log_in(server, unquote(url.username), unquote(url.password or ""))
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


def _log_in(server: smtplib.SMTP, user: str, password: str) -> None:
    if (user + password).isascii():  # smtplib sends nothing else
        server.login(user, password)
        return
    server.ehlo_or_helo_if_needed()
    if "PLAIN" in server.esmtp_features.get("auth", "").upper().split():
        mechanism, answers = "PLAIN", [f"\0{user}\0{password}"]
    else:
        mechanism, answers = "LOGIN", [user, password]
    code, reply = server.docmd("AUTH", mechanism)
    while code == 334 and answers:
        code, reply = server.docmd(b64encode(answers.pop(0).encode()).decode())
    if code != 235:
        raise smtplib.SMTPAuthenticationError(code, reply)


def _kind_of(error: OSError) -> type[NotDelivered]:
    code, text = getattr(error, "smtp_code", 0), getattr(error, "smtp_error", b"")
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        code, text = min(error.recipients.values())
    if code < 500:
        return NotDelivered
    if not isinstance(error, smtplib.SMTPRecipientsRefused | smtplib.SMTPDataError):
        return SenderRefused
    words = b" ".join(word for word in text[:200].split() if b"@" not in word)
    is_about_us = ABOUT_US.search(words) and not ABOUT_THE_MAILBOX.search(words)
    return SenderRefused if is_about_us else Rejected
