"""Declares a model's fields, once, and tells forms, lists, pages and the API what they are.

    class Task(TenantModel):
        title: Mapped[str] = fields.string(_("Title"), unique=True)
        hours: Mapped[Decimal | None] = fields.decimal(_("Hours"), minimum=0)

A field is optional if its annotation has `| None`. docs/fields.md is the manual.
"""

from app.i18n.dates import today
from app.models.base import now
from app.models.fields.amounts import currency, money
from app.models.fields.authors import author
from app.models.fields.computing import computed, currency_name
from app.models.fields.declaration import Declaration, Field
from app.models.fields.figures import Figure, figure
from app.models.fields.line_items import line_of, lines, parent_of_line
from app.models.fields.reading import get, of
from app.models.fields.related import file, parent, ref, refs
from app.models.fields.state_fields import state, workflows
from app.models.fields.summing import total
from app.models.fields.values import (
    boolean,
    choice,
    date,
    datetime,
    decimal,
    email,
    integer,
    sequence,
    string,
    text,
    url,
)

__all__ = [
    "Declaration",
    "Field",
    "Figure",
    "author",
    "boolean",
    "choice",
    "computed",
    "currency",
    "currency_name",
    "date",
    "datetime",
    "decimal",
    "email",
    "figure",
    "file",
    "get",
    "integer",
    "line_of",
    "lines",
    "money",
    "now",
    "of",
    "parent",
    "parent_of_line",
    "ref",
    "refs",
    "sequence",
    "state",
    "string",
    "text",
    "today",
    "total",
    "url",
    "workflows",
]
