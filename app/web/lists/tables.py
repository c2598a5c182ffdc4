"""What every table of rows has: its fields, its columns and its totals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

from markupsafe import Markup
from sqlalchemy import Select

from app.domain import totals
from app.domain.text import humanize
from app.i18n import _
from app.models import TenantModel, fields
from app.models.naming import noun_of
from app.web import values
from app.web.arguments import argument
from app.web.templating import this_page

Row = TypeVar("Row", bound=TenantModel)
# By the name of each field, its total as the reader sees it. An amount has one for each currency.
Totals = dict[str, list[str]]

TITLE_KINDS = ("string", "text", "email", "url")
WRAPPING_KINDS = (*TITLE_KINDS, "ref", "refs", "author", "file", "other")


@dataclass(frozen=True)
class Column:
    """One column of a table."""

    field: fields.Field
    heading: str
    # A phone shows only the columns that have a role: "title", "subtitle", "state", "amount" or
    # "detail".
    role: str = ""

    @property
    def name(self) -> str:
        return self.field.name

    @property
    def style(self) -> str:
        """The classes of its heading and its cells, which rows.css gives their meaning."""
        if self.role == "title":
            return "cell-title"
        on_a_phone = f"cell-{self.role}" if self.role else "wide-only"
        if self.field.kind in values.NUMBER_KINDS:
            return f"{on_a_phone} number"
        if self.field.kind in WRAPPING_KINDS:
            return f"{on_a_phone} words"
        return on_a_phone

    @property
    def has_total(self) -> bool:
        return self.role != "title" and self.field.has_total


class Table(Generic[Row]):
    """The base of `RowList` and `Latest`. `names` are the columns, of which the first is the title.

    `fields` holds those, the ones in `also` and `created_at`, by name.
    """

    def __init__(self, query: Select[Row], *names: str, also: Sequence[str] = ()) -> None:
        self.query = query
        self.names = names
        self.model: type[Row] = query.column_descriptions[0]["entity"]
        found = [fields.get(self.model, name) for name in (*names, *also, "created_at")]
        self.fields = {field.name: field for field in found}

    @cached_property
    def columns(self) -> list[Column]:
        title, *others = [fields.get(self.model, name) for name in self.names]
        # A row without a name of its own is called "Invoice 3", which is more than a number.
        heading = title.label if title.kind in TITLE_KINDS else humanize(noun_of(self.model))
        roles = _roles_on_a_phone(title, others)
        columns = [Column(title, heading, "title")]
        for field in others:
            columns.append(Column(field, field.label, roles.get(field.name, "")))
        return columns

    def add_up(self, query: Select[Row]) -> Totals:
        """Return the totals of the columns that have one, over all of the query's rows.

        In place of a total that would be slow, there is a link that asks for it.
        """
        names = [column.name for column in self.columns if column.has_total]
        slow = [] if argument("totals") == "all" else totals.slow_among(query, names)
        found: Totals = {name: [_link_to_all_totals()] for name in slow}
        quick = [name for name in names if name not in slow]
        for name, figures in totals.of(query, quick).items():
            found[name] = [figure.text for figure in figures]
        return found


def _link_to_all_totals() -> Markup:
    link = Markup('<a class="screen-only" href="{}">{}</a>')
    return link.format(this_page(totals="all"), _("Add up"))


def _roles_on_a_phone(title: fields.Field, listed: list[fields.Field]) -> dict[str, str]:
    """Choose a state and an amount among the fields, or else the first field, by their names."""
    roles = {}
    states = _of_kind(listed, "state") or _of_kind(listed, "choice")
    if states:
        roles[states[0].name] = "state"
    amounts = _of_kind(listed, "money") or [field for field in listed if field.has_total]
    if amounts:
        # Of a net amount, its tax and their total, the one that matters comes last.
        named_so = [field for field in amounts if field.name in ("total", "amount")]
        roles[(named_so or amounts)[-1].name] = "amount"
    if listed and not roles:
        roles[listed[0].name] = "detail"
    references = _of_kind(listed, "ref")
    if title.kind == "sequence" and references:  # "Invoice 3" does not say whose it is
        roles.setdefault(references[0].name, "subtitle")
    return roles


def _of_kind(listed: list[fields.Field], kind: str) -> list[fields.Field]:
    return [field for field in listed if field.kind == kind]
