"""Declares a resource, and gives its list the pages that every resource's list has.

The owner calls `add_resource` once for each. Code that serves all of them, such as the trash, adds
its page with `@list_route`. docs/resources.md is the manual.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple
from urllib.parse import urlencode
from uuid import UUID

from flask import Blueprint, Flask, current_app, url_for
from flask.blueprints import BlueprintSetupState
from flask.typing import ResponseReturnValue

from app.domain import billing, deleting
from app.domain.resources import Resource, Services
from app.domain.text import humanize
from app.models import TenantModel, fields
from app.tenancy import PermissionDenied, find_or_404
from app.tenancy.visibility import tables as visibility_tables
from app.web.arguments import argument
from app.web.forms import Form
from app.web.lists import RowList
from app.web.navigation import Section
from app.web.row_pages import arguments_of, may_open

ListView = Callable[..., ResponseReturnValue]


def add_resource(
    bp: Blueprint,
    model: type[TenantModel],
    services: Services,
    form: type[Form],
    columns: Sequence[str],
    facts: Sequence[str],
    *,
    parent: str = "",
) -> Resource:
    """Declare the resource whose list is the blueprint's `index` view.

    If that view takes the id of another row, `parent` names the field that refers to that row.
    """
    parent_field = fields.get(model, parent) if parent else None
    resource = Resource(bp.name, model, services, form, columns, facts, parent_field)
    deleting.add_trash(model)
    visibility_tables.register_resource(model, bp.name)

    def record(state: BlueprintSetupState) -> None:
        state.app.extensions.setdefault("resources", []).append(resource)

    bp.record_once(record)
    return resource


class ResourceList(RowList[Any]):
    """A resource's rows, as the URL has searched, filtered and sorted them."""

    exports_keys = True

    def __init__(self, resource: Resource, parent: TenantModel | None = None) -> None:
        self.resource = resource
        self.parent = parent
        self.parent_id = parent.id if parent else None
        query = resource.query(argument("q"), self.parent_id)
        super().__init__(query, *resource.columns, also=resource.facts)

    @property
    def title(self) -> str:
        return title_of(self.resource)

    def offers(self, view: str) -> bool:
        """Say whether the list has this view, and the reader may open it."""
        return may_use(self.resource, view)

    def url(self, view: str = "index", **arguments: Any) -> str:
        return list_url(self.resource, view, self.parent_id, **arguments)


class ListRoute(NamedTuple):
    """A page below every resource's list. `list_route` declares one."""

    path: str
    name: str
    like: str
    methods: Sequence[str]
    view: ListView


LIST_ROUTES: list[ListRoute] = []


def list_route(
    path: str, name: str, *, like: str = "index", methods: Sequence[str] = ("GET",)
) -> Callable[[ListView], ListView]:
    """Decorate a view that every resource gets, at this path below its list.

    The view takes the `ResourceList`, and then the path's own arguments. Its endpoint for invoices
    is `invoices.NAME`. It is open to those who may open both the list and the view that it is
    `like`. A resource without that view does not get it, nor does one with a view of this name.
    """

    def register(view: ListView) -> ListView:
        LIST_ROUTES.append(ListRoute(path, name, like, methods, view))
        return view

    return register


def add_list_routes(app: Flask) -> None:
    """Call this once the resources' blueprints have been registered."""
    for resource in app.extensions.get("resources", []):
        index = next(app.url_map.iter_rules(f"{resource.name}.index"))
        for route in LIST_ROUTES:
            endpoint = f"{resource.name}.{route.name}"
            like = app.view_functions.get(f"{resource.name}.{route.like}")
            if like and endpoint not in app.view_functions:
                view = _view_for(resource, route)
                vars(view).update(vars(route.view), access=vars(like)["access"])
                rule = index.rule.rstrip("/") + route.path
                app.add_url_rule(rule, endpoint, view, methods=route.methods)


def may_use(resource: Resource, view: str = "index") -> bool:
    """Say whether the reader's role and plan let them open both the list and this view of it."""
    endpoints = [f"{resource.name}.index", f"{resource.name}.{view}"]
    if not all(may_open(endpoint) for endpoint in endpoints):
        return False
    return all(billing.has(feature) for feature in _plan_features(resource, view))


def list_url(
    resource: Resource, view: str = "index", parent_id: UUID | None = None, **arguments: Any
) -> str:
    """Return the URL of a resource's list, or of a view below it."""
    for name in arguments_of(f"{resource.name}.index"):
        arguments[name] = parent_id
    return url_for(f"{resource.name}.{view}", **arguments)


def filtered_url(
    resource: Resource, parent_id: UUID | None, filters: Mapping[str, list[str]]
) -> str:
    """Return the URL of the list with these filters, which may have any name, even `parent_id`."""
    url = list_url(resource, "index", parent_id)
    return f"{url}?{urlencode(filters, doseq=True)}".removesuffix("?")


def title_of(resource: Resource) -> str:
    """Return what the sidebar calls the resource, such as "Invoices"."""
    section = section_of(resource)
    return section.label if section else humanize(resource.model.__tablename__)


def section_of(resource: Resource) -> Section | None:
    """Return its link in the sidebar. A list below a parent has none."""
    sections: list[Section] = current_app.extensions["sections"]
    return next((each for each in sections if each.endpoint == f"{resource.name}.index"), None)


def _view_for(resource: Resource, route: ListRoute) -> ListView:
    def view(**arguments: Any) -> ResponseReturnValue:
        _require_the_list(resource, route.like)
        parent = None
        if resource.parent and resource.parent.target:
            (name,) = arguments_of(f"{resource.name}.index")
            parent = find_or_404(resource.parent.target, arguments.pop(name))
        return route.view(ResourceList(resource, parent), **arguments)

    return view


def _require_the_list(resource: Resource, view: str) -> None:
    """The gate has checked the permission of one view. Check the list's own, and the plan."""
    index = f"{resource.name}.index"
    if not may_open(index):
        raise PermissionDenied(vars(current_app.view_functions[index])["access"].permissions[0])
    for feature in _plan_features(resource, view):
        billing.require(feature)


def _plan_features(resource: Resource, view: str) -> list[str]:
    """Name the features that `@billing.requires` asks for, on the list and on this view."""
    views = [current_app.view_functions[f"{resource.name}.{name}"] for name in ("index", view)]
    return [feature for each in views for feature in billing.required_by(each)]
