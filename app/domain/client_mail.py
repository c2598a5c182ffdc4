"""Sends mail in the name of the organization in scope, as to one of its clients.

The sender's address stays the app's, since only that one is signed for. docs/mail.md is the manual.
"""

from collections.abc import Sequence

from pydantic import Field, field_validator

from app.domain import files, mail
from app.domain.errors import Refusal
from app.domain.feature_settings import Settings
from app.domain.mail import Attachment as Attachment
from app.domain.text import clean_email
from app.i18n import _
from app.models import OutboxTask
from app.tenancy import organization_in_scope

MAX_ATTACHMENTS = 10
MAX_MB = 10  # together. Encoded they are a third larger, and many servers stop at 20 MB.


class ClientMailSettings(Settings, name="mail_to_clients"):
    reply_to: str = Field(
        "",
        title=_("Address for replies"),
        description=_("Where a client's answer goes, if they reply to a mail from you."),
        max_length=254,
    )

    @field_validator("reply_to")
    @classmethod
    def _is_an_address(cls, typed: str) -> str:
        try:
            return clean_email(typed) if typed.strip() else ""
        except Refusal as refusal:
            raise ValueError(refusal.message) from None


def send(
    template: str,
    to: str,
    *,
    attachments: Sequence[Attachment] = (),
    reply_to: str | None = None,
    topic: str | None = None,
    **context: object,
) -> OutboxTask:
    """Do what `mail.send` does, with the organization as the sender. The template gets it too.

    Replies go to `reply_to`, or else to the address in the organization's settings.
    """
    _check_size(attachments)
    organization = organization_in_scope()
    envelope = mail.Envelope(
        sender_name=organization.name,
        reply_to=clean_email(reply_to) if reply_to else ClientMailSettings.read().reply_to,
        attachments=attachments,
    )
    return mail.queue(template, to, {"organization": organization, **context}, topic, envelope)


def _check_size(attachments: Sequence[Attachment]) -> None:
    size = sum(len(attachment.content) for attachment in attachments)
    if len(attachments) > MAX_ATTACHMENTS or size > MAX_MB * files.MB:
        message = _(
            "A mail takes up to %(most)s attachments, of %(limit)s MB together.",
            most=MAX_ATTACHMENTS,
            limit=MAX_MB,
        )
        raise Refusal(message)
