"""Reads values from the query string. Views import these from app.web.forms."""

from flask import abort, request

from app.domain.text import UNPRINTABLE
from app.i18n import _

MAX_ARGUMENT_LENGTH = 300


def argument(name: str) -> str:
    """Return a value from the query string, or answer 400 if a database could not take it."""
    value = request.args.get(name, "").strip()
    if len(value) > MAX_ARGUMENT_LENGTH or UNPRINTABLE.search(value):
        abort(
            400,
            _(
                "“%(name)s” takes up to %(most)s ordinary characters.",
                name=name,
                most=MAX_ARGUMENT_LENGTH,
            ),
        )
    return value


def page_number() -> int:
    return request.args.get("page", 1, type=int)
