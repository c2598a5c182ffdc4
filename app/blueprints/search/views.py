"""The search of everything, and the box in the sidebar that leads to it."""

from flask import abort, render_template
from flask.typing import ResponseReturnValue

from app.blueprints.search import results
from app.domain import resources
from app.domain.searching import words_in
from app.tenancy import any_member, organization_blueprint
from app.web.forms import argument, page_number
from app.web.resources import may_use, title_of
from app.web.row_pages import may_open

bp = organization_blueprint("search", __name__)


@bp.app_template_global()
def has_anything_to_search() -> bool:
    return may_open("search.index") and any(may_use(resource) for resource in resources.every())


@bp.get("/search")
@any_member
def index() -> ResponseReturnValue:
    """Show the best matches in each resource, or all of those `within` one."""
    search = argument("q")
    if argument("within") and words_in(search):
        return _all_matches(argument("within"), search)
    return render_template("search/index.html", search=search, groups=results.groups_for(search))


def _all_matches(resource_name: str, search: str) -> ResponseReturnValue:
    resource = resources.named(resource_name)
    if resource is None or not may_use(resource):
        abort(404)
    page = results.page_of_results(resource, search, page_number())
    return render_template("search/within.html", search=search, title=title_of(resource), page=page)
