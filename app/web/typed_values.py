"""The limits and checks on typed values that forms and the API share.

A `read_` function returns the value, or raises a ValueError that says what to enter.
"""

import re
from datetime import date
from decimal import Decimal
from itertools import dropwhile
from typing import TypeVar
from urllib.parse import urlsplit

from app.domain.errors import Refusal
from app.domain.text import clean_email
from app.i18n import _
from app.models.fields.limits import MAX_LINE as MAX_LINE
from app.models.fields.limits import MAX_PARAGRAPHS as MAX_PARAGRAPHS
from app.models.fields.limits import MAX_URL as MAX_URL
from app.models.fields.limits import MAX_WHOLE_NUMBER as MAX_WHOLE_NUMBER
from app.models.fields.limits import within_length as within_length
from app.web.numbers import ungrouped

AMOUNT = r"[-+]?([0-9]{1,12}(\.[0-9]{0,2})?|\.[0-9]{1,2})"

SCHEME = re.compile(r"[a-zA-Z][\w+.-]*:(?!\d)")  # in example.com:8080, the colon is a port's
HOST = re.compile(r"[\w:-]+(\.[\w-]+)*\.?")

When = TypeVar("When", bound=date)


def read_amount(text: str) -> Decimal:
    """Read an amount that has a decimal point and nothing between its thousands."""
    if not re.fullmatch(AMOUNT, text):
        raise not_an_amount()
    return Decimal(text).quantize(Decimal("0.01"))


def not_an_amount() -> ValueError:
    return ValueError(
        _(
            "Enter a number with up to 12 digits and 2 decimals, as in %(example)s.",
            example=ungrouped("1250.50"),
        )
    )


def read_email(text: str) -> str:
    try:
        return clean_email(text)
    except Refusal as refusal:
        raise ValueError(refusal.message) from None


def read_url(text: str) -> str:
    """Read a web address that is safe to link to. One without a scheme gets https."""
    url = text if SCHEME.match(text) else f"https://{text}"
    if not is_web_address(within_length(url, MAX_URL)):
        raise ValueError(_("Enter a web address, as in https://example.com."))
    return url


def is_web_address(url: str) -> bool:
    """Say whether this is an http or https URL that leads where it seems to."""
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        return False
    if parts.scheme not in ("http", "https") or port == 0:
        return False
    if not url.isprintable() or " " in url or "\\" in url:
        return False
    if "@" in parts.netloc:  # a name before it would disguise the host
        return False
    host = parts.hostname or ""
    is_single_word = "." not in host and ":" not in host
    return bool(HOST.fullmatch(host)) and not is_single_word


def within_years(when: When) -> When:
    """Return the date or time, or raise a ValueError if its year is implausible."""
    if not 1000 <= when.year <= 9000:
        raise ValueError(_("Enter a year from 1000 to 9000."))
    return when


def tidy_paragraphs(text: str) -> str:
    """Drop the blank lines before a text and the white space after it. Indents stay."""
    lines = text.rstrip().replace("\r\n", "\n").split("\n")
    return "\n".join(dropwhile(lambda line: not line.strip(), lines))
