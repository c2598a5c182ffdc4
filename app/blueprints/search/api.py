"""The search of everything as an endpoint. It is served only while the app has its API."""

from uuid import UUID

from flask import current_app
from pydantic import Field
from sqlalchemy import select

from app.blueprints.search import ranking
from app.domain import billing, resources
from app.domain.resources import Resource
from app.domain.searching import words_in
from app.domain.text import fit
from app.models import db
from app.tenancy import any_member
from app.web.api import Output, Query, api_blueprint, operation
from app.web.forms import MAX_ARGUMENT_LENGTH
from app.web.resources import may_use
from app.web.row_pages import may_open, row_link

bp = api_blueprint("search", __name__, "/search")


class SearchQuery(Query):
    q: str = Field("", max_length=MAX_ARGUMENT_LENGTH, description="The words to look for.")
    limit: int = Field(10, ge=1, le=50)


class SearchMatchOut(Output):
    resource: str = Field(description="The kind of row, such as invoices.")
    id: UUID
    title: str
    url: str | None = Field(description="Of its page, for a person.")


class SearchResultOut(Output):
    items: list[SearchMatchOut]
    has_more: bool = Field(description="If so, add words, or give q to a resource's own list.")


@bp.get("")
@any_member
@operation()
def everything(query: SearchQuery) -> SearchResultOut:
    """Search all kinds of rows at once.

    The best match comes first.
    """
    searched = filter(_is_in_the_api, resources.every()) if words_in(query.q) else []
    found: list[tuple[ranking.Match, Resource]] = []
    for resource in searched:
        matches = ranking.best_matches(resource, query.q, query.limit + 1)
        found += [(match, resource) for match in matches.best]
    found.sort(key=lambda pair: pair[0])
    return SearchResultOut(items=_describe(found[: query.limit]), has_more=len(found) > query.limit)


def _is_in_the_api(resource: Resource) -> bool:
    """A resource that has pages alone stays out, and so does one that is kept from assistants."""
    endpoint = f"api_{resource.name}.index"
    if not (may_use(resource) and may_open(endpoint)):
        return False
    view = current_app.view_functions[endpoint]
    is_withheld = hasattr(view, "operation") and view.operation.tool is False
    return not is_withheld and all(map(billing.has, billing.required_by(view)))


def _describe(found: list[tuple[ranking.Match, Resource]]) -> list[SearchMatchOut]:
    described = {}
    for resource in {resource for _match, resource in found}:
        ids = [match.id for match, its_resource in found if its_resource is resource]
        query = select(resource.model).where(resource.model.id.in_(ids))
        for row in db.session.scalars(query).unique():
            title = fit(str(row), ranking.TITLE_LENGTH)
            described[resource, row.id] = SearchMatchOut(
                resource=resource.name, id=row.id, title=title, url=row_link(row)
            )
    keys = [(resource, match.id) for match, resource in found]
    return [described[key] for key in keys if key in described]
