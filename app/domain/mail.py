"""Mail: written inside the change's transaction, kept encrypted in the outbox, sent afterwards."""

import json
import re
from email.headerregistry import Address
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import make_msgid
from typing import Any
from urllib.parse import urlsplit

from flask import current_app
from sqlalchemy import delete

from app.adapters import smtp
from app.adapters.secrets import decrypt, encrypt
from app.domain import outbox
from app.domain.text import ascii_email, fit
from app.models import OutboxTask, db, now

TASK = "mail.deliver"


def send(template: str, to: str, *, topic: str | None = None, **context: object) -> None:
    """Add the mail in templates/mail/<template>.txt to the open transaction.

    A `topic` lets a page ask how it is going, and replaces the organization's unsent mail with
    the same one.
    """
    if topic:
        db.session.execute(delete(OutboxTask).filter_by(topic=topic, scope=outbox.present_scope()))
    parts = _render(template, context) | {"to": to, "id": make_msgid(domain=_domain())}
    _deliver.enqueue(encrypt(json.dumps(parts))).topic = topic


def cancel(topic: str) -> None:
    db.session.execute(delete(OutboxTask).filter_by(topic=topic).where(outbox.is_in_view()))


def contents(task: OutboxTask) -> dict[str, str]:
    """A queued mail's `to`, `subject`, `text` and `html`."""
    return dict(json.loads(decrypt(task.arguments["args"][0])))


def link(endpoint: str, **values: object) -> str:
    """A page's full address. It comes from BASE_URL: a Host header is the sender's to choose."""
    path = current_app.url_map.bind("").build(endpoint, values)
    return f"{current_app.config['BASE_URL']}{path}"


@outbox.task(TASK, max_attempts=12)  # over about three and a half hours
def _deliver(encrypted: str) -> None:
    parts, config = json.loads(decrypt(encrypted)), current_app.config
    message = EmailMessage(SMTP.clone(cte_type="7bit"))
    message["From"] = config["MAIL_FROM"] or Address(config["APP_NAME"], "noreply", _domain())
    message["To"] = ascii_email(parts["to"])
    message["Subject"] = parts["subject"]
    message["Date"] = now()
    message["Message-ID"] = parts["id"]  # the same on each try, so that a mailbox can drop a repeat
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(parts["text"])
    message.add_alternative(parts["html"], subtype="html")
    try:
        smtp.send(message)
    except smtp.Rejected as error:
        raise outbox.GiveUp(error) from None


def _render(template: str, context: dict[str, object]) -> dict[str, str]:
    """A mail is written once, as plain paragraphs. The two layouts make text and HTML of them."""
    templates = current_app.jinja_env
    mail: Any = templates.get_template(f"mail/{template}.txt").make_module(
        {"link": link, **context}
    )
    content = {
        # The mail library would decode "=?...?=" in a name, line breaks included.
        "subject": fit(mail.subject, 200).replace("=?", "= ?"),
        "paragraphs": [" ".join(part.split()) for part in re.split(r"\n\s*\n", str(mail).strip())],
        "button": getattr(mail, "button", None),
        "footnote": getattr(mail, "footnote", None),
    }
    return {
        "subject": str(content["subject"]),
        "text": templates.get_template("mail/layout.txt").render(content),
        "html": templates.get_template("mail/layout.html").render(content),
    }


def _domain() -> str:
    return str(urlsplit(current_app.config["BASE_URL"]).hostname)
