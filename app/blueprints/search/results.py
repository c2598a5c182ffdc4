"""What the page shows: a group for each resource, and enough of each row to tell it from others."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from flask import url_for
from markupsafe import escape
from sqlalchemy import select

from app.blueprints.search import ranking
from app.blueprints.search.marking import excerpt, marked
from app.domain import resources
from app.domain.paging import Page, page_of_many
from app.domain.resources import Resource
from app.domain.searching import words_in
from app.models import db, fields
from app.models.containing import has_word
from app.web import values
from app.web.lists.preloading import load_references
from app.web.lists.tables import TITLE_KINDS
from app.web.resources import list_url, may_use, section_of, title_of
from app.web.row_pages import row_url

ROWS_IN_A_GROUP = 5
MAX_DETAILS = 4  # of a row, besides those that hold a word of the search
NAMING_KINDS = ("ref", "refs", "author", "choice", "state", "int", "sequence")


class Detail(NamedTuple):
    label: str
    shown: str


class Result(NamedTuple):
    title: str
    url: str
    details: list[Detail]


class Group(NamedTuple):
    """The best matches in one resource."""

    resource: Resource
    title: str
    icon: str
    results: list[Result]
    matches: ranking.Matches
    url: str  # of all its matches


def groups_for(search: str) -> list[Group]:
    """Return a group for each resource that has a match, with the best match's group first."""
    if not words_in(search):
        return []
    groups = []
    for resource in filter(may_use, resources.every()):
        matches = ranking.best_matches(resource, search, ROWS_IN_A_GROUP)
        if matches.best:
            groups.append(_group(resource, search, matches))
    return sorted(groups, key=_best_first)


def page_of_results(resource: Resource, search: str, number: int) -> Page[Result]:
    """Return one page of all the matches in a resource, the newest first."""
    model = resource.model
    query = ranking.query_of(resource, search).order_by(model.created_at.desc(), model.id.desc())
    page = page_of_many(query, number)
    results = _results(resource, search, page.items)
    return Page(results, page.number, page.total, page.per_page, page.is_exact)


def _group(resource: Resource, search: str, matches: ranking.Matches) -> Group:
    model = resource.model
    ids = [match.id for match in matches.best]
    rows = db.session.scalars(select(model).where(model.id.in_(ids))).unique()
    results = _results(resource, search, sorted(rows, key=lambda row: ids.index(row.id)))
    if resource.parent:  # Each parent has a list of its own, so none has all the matches.
        url = url_for("search.index", q=search, within=resource.name)
    else:
        url = list_url(resource, q=search)
    section = section_of(resource)
    icon = section.icon if section else "list-nested"
    return Group(resource, title_of(resource), icon, results, matches, url)


def _best_first(group: Group) -> tuple[int, bool, int]:
    """Groups that match equally well stand as in the sidebar, and those without a link last."""
    section = section_of(group.resource)
    return group.matches.best[0].rank, section is None, section.position if section else 0


def _results(resource: Resource, search: str, rows: Sequence[Any]) -> list[Result]:
    words = words_in(search)
    listed = _fields_to_show(resource, resource.columns[1:])
    others = [field for field in _fields_to_show(resource, resource.facts) if field not in listed]
    first_column = fields.get(resource.model, resource.columns[0])
    if first_column.kind == "text":  # The title is only its start.
        others.append(first_column)
    load_references(rows, [*listed, *others])

    results = []
    for row in rows:
        title = excerpt(str(row), words)
        unseen = [word for word in words if not has_word(title, word)]
        filled = [field for field in listed if _has_value(row, field)]
        holding = [field for field in (*filled, *others) if _holds_any(row, field, unseen)]
        shown = dict.fromkeys([*filled[:MAX_DETAILS], *holding])
        details = [Detail(field.label, _show(row, field, unseen or words)) for field in shown]
        parent_id = getattr(row, resource.parent.attribute) if resource.parent else None
        url = row_url(row) or list_url(resource, parent_id=parent_id, q=search)
        results.append(Result(marked(title, words), url, details))
    return results


def _fields_to_show(resource: Resource, names: Sequence[str]) -> list[fields.Field]:
    """Return the parent and these fields, except the title and what the reader may not open."""
    found = [fields.get(resource.model, name) for name in names]
    if resource.parent:
        found = [resource.parent, *(field for field in found if field != resource.parent)]
    said = ranking.title_fields(resource)
    return [field for field in found if field.name not in said and _may_see(field)]


def _may_see(field: fields.Field) -> bool:
    target = resources.of_model(field.target) if field.target else None
    return field.kind != "lines" and (target is None or may_use(target))


def _has_value(row: Any, field: fields.Field) -> bool:
    return field.kind == "author" or getattr(row, field.name) not in (None, "", [])


def _holds_any(row: Any, field: fields.Field, words: list[str]) -> bool:
    """Say whether the field shows why the row has been found."""
    if not words or field.kind not in (*TITLE_KINDS, *NAMING_KINDS) or not _has_value(row, field):
        return False
    if field.kind in TITLE_KINDS:
        text = getattr(row, field.name)
    else:
        text = escape(values.value(row, field.name)).striptags()
    return any(has_word(text, word) for word in words)


def _show(row: Any, field: fields.Field, words: list[str]) -> str:
    held = getattr(row, field.name)
    if field.kind in (*TITLE_KINDS, "ref"):
        return marked(excerpt(str(held), words), words)
    return values.value(row, field.name)
