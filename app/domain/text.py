"""Checks and tidies the text that people type.

Text that has passed these checks can be stored by both databases. `humanize` and `snake_case`,
which models need too, are offered here with the other helpers for text.
"""

import re

from app.domain.errors import Refusal
from app.i18n import _, english_or, ngettext
from app.models.naming import humanize as humanize
from app.models.naming import snake_case as snake_case

MAX_NAME_LENGTH = 100
MAX_EMAIL_LENGTH = 254

# Control characters other than white space, and the overrides that make text read backwards.
UNPRINTABLE = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x84\x86-\x9f\ud800-\udfff\u202d\u202e]")


def clean_name(
    value: str, *, field: str = "name", limit: int = MAX_NAME_LENGTH, required: bool = True
) -> str:
    """Return one line of text with its white space tidied, or raise a `Refusal` for `field`."""
    name = " ".join(value.split())
    if required and not name:
        raise Refusal(_("Enter a name."), field)
    if len(name) > limit:
        message = ngettext(
            "Use at most %(num)s character; this has %(length)s.",
            "Use at most %(num)s characters; this has %(length)s.",
            limit,
            num=limit,
            length=len(name),
        )
        raise Refusal(message, field)
    refuse_unprintable(name, field)
    return name


def clean_reason(value: str) -> str:
    """Check the reason that someone gives for an act, which goes into an audit log."""
    if not value.strip():
        raise Refusal(_("Give a reason."), "reason")
    return clean_name(value, field="reason", limit=200)


def clean_email(value: str) -> str:
    """Check an address, and return the one spelling under which it is stored and compared."""
    from email_validator import EmailNotValidError, validate_email  # slow to import

    value = value.strip()
    if not value:
        raise Refusal(_("Enter an email address."), "email")
    if len(value) > MAX_EMAIL_LENGTH:
        message = _("An email address has at most %(most)s characters.", most=MAX_EMAIL_LENGTH)
        raise Refusal(message, "email")
    try:
        address = validate_email(value, check_deliverability=False, allow_smtputf8=False)
    except EmailNotValidError as error:
        advice = _("Enter a valid email address, as in name@example.com.")
        raise Refusal(english_or(str(error), advice), "email") from None
    if "=?" in value:  # mail software would decode it, and deliver to some other address
        raise Refusal(_("An email address cannot contain =?."), "email")
    return address.normalized.lower()


def ascii_email(email: str) -> str:
    """Return the address as every mail server takes it, with bücher.de as xn--bcher-kva.de."""
    from email_validator import validate_email

    return validate_email(email, check_deliverability=False).ascii_email or email


def refuse_unprintable(value: str, field: str | None = None) -> None:
    if UNPRINTABLE.search(value):
        raise Refusal(_("This contains an invisible control character. Type it again."), field)


def too_short(least: int) -> str:
    """Return the message for a text of fewer than `least` characters."""
    return ngettext("Use at least %(num)s character.", "Use at least %(num)s characters.", least)


def too_long(most: int) -> str:
    """Return the message for a text of more than `most` characters."""
    return ngettext("Use at most %(num)s character.", "Use at most %(num)s characters.", most)


def fit(value: str, limit: int) -> str:
    """Cut a text to one printable line. Use it where nobody can correct it, as for a User-Agent."""
    return " ".join(UNPRINTABLE.sub("", value).split())[:limit]


def plural(count: int, noun: str) -> str:
    """Return "1 task" or "2 tasks". It is English only, so what customers read needs `ngettext`."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"
