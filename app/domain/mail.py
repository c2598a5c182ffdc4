"""Sends mail after the commit of the change that causes it.

A mail is rendered inside that change's transaction, and waits in the outbox, encrypted, until a
worker delivers it. docs/mail.md is the manual.
"""

import json
import re
import time
from base64 import b64decode, b64encode
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from email.header import Header
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formataddr, make_msgid, parseaddr
from mimetypes import guess_type
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit

from flask import current_app, has_request_context
from sqlalchemy import delete, inspect, select

from app import i18n
from app.adapters import smtp
from app.adapters.secrets import decrypt, encrypt
from app.domain import outbox
from app.domain.text import ascii_email, fit
from app.models import OutboxTask, User, UserSession, databases, db, now
from app.tenancy import current_caller

TASK = "mail.deliver"
LIST_ITEM = re.compile(r"(?P<bullet>[-*•]) |\d{1,3}[.)] ")

_is_withheld = ContextVar("mail_is_withheld", default=False)


class Attachment(NamedTuple):
    """A file for a mail. Its type follows from its name."""

    name: str
    content: bytes


class Envelope(NamedTuple):
    """What app/domain/client_mail.py adds to a mail."""

    sender_name: str = ""
    reply_to: str = ""
    attachments: Sequence[Attachment] = ()


def send(template: str, to: str, *, topic: str | None = None, **context: object) -> OutboxTask:
    """Add the mail in templates/mail/<template>.txt to the open transaction.

    The mail is written in the recipient's language. With a `topic`, a page can ask the outbox
    whether it is delayed, and it replaces the organization's unsent mail of the same topic.
    """
    return queue(template, to, context, topic, Envelope())


def queue(
    template: str, to: str, context: dict[str, object], topic: str | None, envelope: Envelope
) -> OutboxTask:
    """Do the work of `send`."""
    if _is_withheld.get():
        return OutboxTask(name=TASK, topic=topic)  # it is in no session, so it is never stored
    if topic:
        db.session.execute(delete(OutboxTask).filter_by(topic=topic, scope=outbox.present_scope()))
    with i18n.using_language(language_for(to, context.get("sender"))):
        parts: dict[str, Any] = _render(template, context, envelope.sender_name)
    parts["sender_name"] = envelope.sender_name
    parts["reply_to"] = envelope.reply_to
    parts["attachments"] = [
        [fit(name, 200), b64encode(content).decode()] for name, content in envelope.attachments
    ]
    parts["to"] = to
    parts["id"] = make_msgid(domain=_own_domain())
    parts["number"] = str(time.time_ns())  # keeps the mails of a development mailbox in order
    task = _deliver.enqueue(encrypt(json.dumps(parts)))
    task.topic = topic
    return task


@contextmanager
def withheld(is_dropped: bool = True) -> Iterator[None]:
    """Drop every mail that is sent inside the block, as when many rows are added at once.

    An inner block with `is_dropped=False` lets through a mail that is not about one of them.
    """
    token = _is_withheld.set(is_dropped)
    try:
        yield
    finally:
        _is_withheld.reset(token)


def is_withheld() -> bool:
    return _is_withheld.get()


def cancel(topic: str) -> None:
    """Drop the unsent mail that has this topic."""
    unsent = delete(OutboxTask).filter_by(topic=topic)
    db.session.execute(unsent.where(outbox.is_visible_in_scope()))


def contents(task: OutboxTask) -> dict[str, str]:
    """Return a queued mail's `to`, `subject`, `text` and `html`."""
    return dict(json.loads(decrypt(task.arguments["args"][0])))


def attachments_of(task: OutboxTask) -> list[Attachment]:
    return _attachments_in(contents(task))


def link(endpoint: str, **values: object) -> str:
    """Return a page's full address. It never uses the Host header, which can be forged."""
    return databases.base_url() + current_app.url_map.bind("").build(endpoint, values)


def main_link(endpoint: str, **values: object) -> str:
    """Return a page's address under BASE_URL, whichever database is the present one.

    Use it for an address that another service stores, which has to stay the same after a move.
    """
    path = current_app.url_map.bind("").build(endpoint, values)
    return f"{current_app.config['BASE_URL']}{path}"


# Twelve attempts take about three and a half hours.
@outbox.task(
    TASK, max_attempts=12, priority=outbox.Priority.MAIL, sees_everything="it reads no row"
)
def _deliver(encrypted: str) -> None:
    parts = json.loads(decrypt(encrypted))
    message = EmailMessage(SMTP.clone(cte_type="7bit", refold_source="none"))
    # We encode these two headers ourselves, because the policy's own folding can lose a space.
    message.set_raw("From", _from_header(parts.get("sender_name", "")))
    message.set_raw("Subject", _subject_header(parts["subject"]))
    message["To"] = ascii_email(parts["to"])
    message["Date"] = now()
    message["Message-ID"] = parts["id"]  # the same on each try, so that a mailbox can drop a repeat
    message["Auto-Submitted"] = "auto-generated"
    if parts.get("reply_to"):
        message["Reply-To"] = ascii_email(parts["reply_to"])
    if parts.get("unsubscribe"):  # as RFC 8058 has it. Folding the address would break it.
        message.set_raw("List-Unsubscribe", f"<{parts['unsubscribe']}>")
        message["List-Unsubscribe-Post"] = "List-Unsubscribe=One-Click"
    message.set_content(parts["text"])
    message.add_alternative(parts["html"], subtype="html")
    for name, content in _attachments_in(parts):
        kind, subtype = (guess_type(name)[0] or "application/octet-stream").split("/")
        if kind == "message":  # such a part must not be encoded
            kind, subtype = "application", "octet-stream"
        message.add_attachment(content, kind, subtype, filename=name.replace("=?", "= ?"))
    try:
        smtp.send(message, parts.get("number"))  # mail that an earlier release queued has none
    except smtp.Rejected as error:
        raise outbox.GiveUp(error) from None


def _attachments_in(parts: dict[str, Any]) -> list[Attachment]:
    return [Attachment(name, b64decode(content)) for name, content in parts.get("attachments", [])]


def language_for(address: str, sender: object = None) -> str:
    """Choose the recipient's language. Someone without an account gets that of the sender."""
    offered: list[str] = current_app.config["LANGUAGES"]
    if len(offered) == 1:
        return offered[0]
    wanted = _languages_of_account(address)
    if not wanted:
        senders_address = getattr(sender, "email", None)
        wanted = [i18n.known_language(), *_languages_of_account(senders_address)]
    elif _is_signed_in_as(address):  # the page that they are reading shows their latest choice
        wanted = [i18n.known_language(), *wanted]
    for language in wanted:
        if language and language in offered:
            return language
    return offered[0]


def _languages_of_account(address: str | None) -> list[str | None]:
    """Return the account's choice and its browser's language, or [] if there is no account."""
    languages = select(User.chosen_language, User.browser_language).filter_by(email=address or "")
    return list(db.session.execute(languages).first() or ())


def _is_signed_in_as(address: str) -> bool:
    session = current_caller().user_session if has_request_context() else None
    if session is None:
        return False
    # The change that sends this mail may have ended the session. Reading `session.id` would fail.
    primary_key = inspect(session).identity
    if primary_key is None:
        return False
    theirs = select(UserSession.id).join(UserSession.user).where(User.email == address)
    return db.session.scalar(theirs.where(UserSession.id == primary_key[0])) is not None


def _render(template: str, context: dict[str, object], sender_name: str) -> dict[str, str]:
    """Render a mail. Its template is plain text, from which two layouts make text and HTML."""
    templates = current_app.jinja_env
    variables = {name: i18n.translate(value) for name, value in context.items()}
    # As a module, the template also gives us the variables that it sets, such as `subject`.
    mail: Any = templates.get_template(f"mail/{template}.txt").make_module(
        {"link": link, **variables}
    )
    # The mail library would decode "=?...?=" in a name, line breaks included.
    subject = fit(i18n.translate(mail.subject), 200).replace("=?", "= ?")
    content: dict[str, Any] = {
        "subject": subject,
        "paragraphs": list(_paragraphs(str(mail))),
        "button": getattr(mail, "button", None),
        "footnote": getattr(mail, "footnote", None),
        "unsubscribe": getattr(mail, "unsubscribe", ""),
        "signature": sender_name or current_app.config["APP_NAME"],
    }
    return {
        "subject": subject,
        "unsubscribe": quote(content["unsubscribe"], safe=":/?=&%[]"),
        "text": templates.get_template("mail/layout.txt").render(content),
        "html": templates.get_template("mail/layout.html").render(content),
    }


def _paragraphs(text: str) -> Iterator[str]:
    """Split a text at its empty lines, and run each paragraph of prose into one line.

    A list is a paragraph of its own, with a line for each item. An indented line continues an item.
    """
    paragraph = ""
    was_in_list = False
    for line in text.split("\n"):
        words = " ".join(line.split())
        item = LIST_ITEM.match(words)
        continues_item = was_in_list and line[:1].isspace()
        is_in_list = bool(words) and (item is not None or continues_item)
        if paragraph and (not words or is_in_list != was_in_list):
            yield paragraph.strip()
            paragraph = ""
        was_in_list = is_in_list
        if item and item["bullet"]:
            paragraph += f"\n-{words[1:]}"
        elif item:
            paragraph += f"\n{words}"
        elif words:
            paragraph += f" {words}"
    if paragraph:
        yield paragraph.strip()


def _subject_header(subject: str) -> str:
    return subject if subject.isascii() else Header(subject, header_name="Subject").encode()


def _from_header(sender_name: str) -> str:
    name, address = parseaddr(current_app.config["MAIL_FROM"])
    if not address:
        name = fit(current_app.config["APP_NAME"], 100)
        address = f"noreply@{_own_domain()}"
    if not address.isascii():
        address = ascii_email(address)
    name = fit(sender_name, 100).replace("=?", "= ?") or name
    return formataddr((name, address))


def _own_domain() -> str:
    return str(urlsplit(current_app.config["BASE_URL"]).hostname)
