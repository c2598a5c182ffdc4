"""Shows values as people read them. `value` is the one place that shows a field of a row."""

import math
import re
from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal
from typing import Any
from urllib.parse import quote

from flask import get_template_attribute
from markupsafe import Markup

from app.domain import authors
from app.domain.text import humanize
from app.i18n import _, number
from app.models import TenantModel, fields, references
from app.models.folding import sort_key
from app.models.readers import may_be_hidden
from app.web import times
from app.web.numbers import ungrouped
from app.web.row_pages import row_url
from app.web.typed_values import is_web_address

HIDDEN = _("(hidden)")
NUMBER_KINDS = ("int", "sequence", "decimal", "money")
RIGHT_TO_LEFT = re.compile("[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]")  # Hebrew, Arabic and so on


def value(row: TenantModel, name: str) -> str:
    """Show a row's field as its kind asks for. In a template, it is `invoice|value("total")`."""
    field = fields.get(type(row), name)
    if field.kind == "author":
        return display(authors.name_of(row, field.name))
    if field.kind == "money" or (field.is_computed and field.kind in NUMBER_KINDS):
        return fields.figure(row, field.name).text or display(None)
    held = getattr(row, field.name)
    if held is None:
        return HIDDEN if refers_to_hidden(row, field) else display(None)
    match field.kind:
        case "int" if field.has_total:  # any other may be a year, or a code
            return number(held)
        case "state":
            state_badge = get_template_attribute("components/states.html", "state_badge")
            return Markup(state_badge(row, field.name))  # noqa: S704
        case "choice":
            return Markup('<span class="tag">{}</span>').format(humanize(held))
        case "ref":
            return link(held)
        case "refs":
            return Markup(", ").join(map(link, alphabetical(held))) or display(None)
        case "file":
            file_link = get_template_attribute("components/tables.html", "file_link")
            return Markup(file_link(held, row_url(row, f"download_{field.name}")))  # noqa: S704
        case "email":
            return email_link(held)
        case "url":
            return web_link(held)
    return display(held)


def refers_to_hidden(row: TenantModel, field: fields.Field) -> bool:
    """Say whether a reference leads to a row that the reader may not see, and so reads as None."""
    if field.kind != "ref" or field.target is None or getattr(row, field.attribute) is None:
        return False
    return may_be_hidden(references.table_of(field.target)) and getattr(row, field.name) is None


def link(row: Any) -> str:
    """Show a row's title, as a link if it has a page that the reader may open."""
    url = row_url(row)
    return Markup('<a href="{}">{}</a>').format(url, display(row)) if url else display(row)


def display(value: object) -> str:
    """Show any column's value as people read it. Text keeps its own direction."""
    match value:
        case None:
            return "—"
        case bool():
            return _("Yes") if value else _("No")
        case datetime():
            return times.moment(value)
        case date():
            return times.day(value)
        case Decimal():
            return number(value)
        case list():
            return Markup(", ").join(map(display, alphabetical(value))) or "—"
    text = str(value)
    return Markup('<bdi dir="auto">{}</bdi>').format(text) if RIGHT_TO_LEFT.search(text) else text


def alphabetical(rows: Iterable[object]) -> list[object]:
    return sorted(rows, key=lambda row: sort_key(str(row)))


def email_link(address: str | None) -> str:
    if not address:
        return display(None)
    return Markup('<a href="mailto:{}">{}</a>').format(quote(address, safe="@+"), address)


def web_link(url: str | None) -> str:
    """Link to a stored URL if that is safe. The row may have been written without a form."""
    if not (url and is_web_address(url)):
        return display(url)
    return Markup('<a href="{0}" rel="nofollow noopener noreferrer ugc">{0}</a>').format(url)


def file_size(size: int) -> str:
    """Show a number of bytes in the units of the upload limits, where 1 MB is 1024 KB."""
    if size >= 1024**3:
        return _("%(size)s GB", size=ungrouped(f"{size / 1024**3:.1f}"))
    if size >= 1024**2:
        return _("%(size)s MB", size=ungrouped(f"{size / 1024**2:.1f}"))
    return _("%(size)s KB", size=math.ceil(size / 1024))
