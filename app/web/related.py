"""Shows, on a row's page, the rows that refer to it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from uuid import UUID

from flask import Blueprint, current_app, request, url_for
from sqlalchemy import Select, select

from app.domain.paging import having
from app.domain.text import humanize
from app.i18n import looked_up
from app.models import TenantModel, fields, references
from app.models.naming import noun_of
from app.tenancy import for_guests
from app.web.forms import argument
from app.web.lists import Latest, filter_name
from app.web.row_pages import arguments_of, may_open
from app.web.slots import add_to_page

AFTER_CHILDREN = 60  # a position on the page

MakeQuery = Callable[[], Select[Any]]


def add_related(
    bp: Blueprint, model: type[TenantModel], names: Sequence[str], query: MakeQuery | None = None
) -> None:
    """Put a table of the model's rows on the page of each row that their references lead to.

    `names` are its columns. It is shown to those who may open the blueprint's `index` view. If that
    view leaves some rows out, give `query`, a function that selects the others.
    """
    for field in _references_of(model):
        if field.target:
            relation = Relation(bp, field, names, query or (lambda: select(model)))
            page = f"{field.target.__tablename__}.show"
            register = add_to_page(bp, page, "related/table.html", position=AFTER_CHILDREN)
            register(relation.template_variables)


def prefilled(model: type[TenantModel]) -> dict[str, object]:
    """Return the references that the URL names, as in ?client_id=…, for a new form's `data`.

    The form's picker offers only the organization's rows, so any other id chooses nothing.
    """
    values: dict[str, object] = {}
    if request.method != "GET":
        return values
    for field in _references_of(model):
        with suppress(ValueError):  # it is missing, or is no id
            row_id = UUID(request.args.get(filter_name(field.attribute), ""))
            values[field.attribute] = [row_id] if field.kind == "refs" else row_id
    return values


@dataclass(frozen=True)
class Relation:
    """The rows of a blueprint's list that refer to another row by one field."""

    bp: Blueprint
    field: fields.Field
    names: Sequence[str]
    query: MakeQuery

    @for_guests  # `may_open` decides
    def template_variables(self, **arguments: object) -> dict[str, object]:
        """Take the arguments of the other row's URL. `latest` is None if nothing may be shown."""
        ids = [each for each in arguments.values() if isinstance(each, UUID)]
        if len(ids) != 1 or not may_open(f"{self.bp.name}.index"):
            return {"latest": None}
        (row_id,) = ids
        query = self.query().where(having(self.field.model, self.field.attribute, row_id))
        return {
            "relation": self,
            "latest": Latest(query, *self._columns(), before=argument(self.key)),
            "list_url": self._url("index", row_id),
            "new_url": self._url("new", row_id),
        }

    @property
    def key(self) -> str:
        """The id of its card, and the argument by which the card is paged."""
        return f"related-{self.field.model.__tablename__}-{self.field.name}"

    @property
    def heading(self) -> str:
        for section in current_app.extensions["sections"]:
            if section.endpoint == f"{self.bp.name}.index":
                return str(section.label)
        return humanize(self.field.model.__tablename__)

    @property
    def new_label(self) -> str:
        return looked_up(f"New {noun_of(self.field.model)}")  # as the list's own button says

    @property
    def is_ambiguous(self) -> bool:
        """Whether the heading has to name the field: in a tree, or beside another such table."""
        targets = [each.target for each in _references_of(self.field.model)]
        return self.field.target is self.field.model or targets.count(self.field.target) > 1

    def _columns(self) -> list[str]:
        """Leave out what would repeat the page's own row, and name the parent of a child."""
        title, *others = self.names
        if self.field.kind == "ref":
            others = [name for name in others if name != self.field.name]
        parents = [each.name for each in _parents_of(self.field.model) if each.name not in others]
        return [title, *parents, *others]

    def _url(self, view: str, row_id: UUID) -> str | None:
        """Link to a view, with the row as its filter. A child's views need a parent, so none is."""
        endpoint = f"{self.bp.name}.{view}"
        if not may_open(endpoint) or arguments_of(endpoint):
            return None
        arguments: dict[str, Any] = {filter_name(self.field.attribute): row_id}
        return url_for(endpoint, **arguments)


def _references_of(model: type[TenantModel]) -> list[fields.Field]:
    """Return the fields that refer to other rows. A parent has a section for its children."""
    parents = [field.name for field in _parents_of(model)]
    found = [field for field in fields.of(model).values() if field.kind in ("ref", "refs")]
    return [field for field in found if field.name not in parents]


def _parents_of(model: type[TenantModel]) -> list[fields.Field]:
    """Return the references to the rows that the model's own are deleted with."""
    table = references.table_of(model)
    found = []
    for reference in references.of(table):
        if reference.cascades and reference.target is not table:
            found.append(fields.get(model, reference.column.name))
    return found
