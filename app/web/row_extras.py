"""Gives the page of every resource's rows a card, or a view below it.

Code that serves all resources uses these, as the card "Who can see this" does. docs/resources.md is
the manual.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from flask import Blueprint, Flask, current_app
from flask.blueprints import BlueprintSetupState
from flask.typing import ResponseReturnValue

from app.domain import billing, resources
from app.domain.resources import Resource
from app.tenancy import PermissionDenied, current_actor, find_or_404
from app.tenancy.access import admits, is_for_guests
from app.tenancy.actors import NotForGuests
from app.tenancy.permissions import BUILT_IN_ROLES, GUEST
from app.web.row_pages import id_argument
from app.web.slots import Addition, register_addition

RowView = Callable[..., ResponseReturnValue]
# Returns the template's variables, or None if this row's page is to have no such card.
CardContext = Callable[[Resource, Any], Mapping[str, Any] | None]


class RowRoute(NamedTuple):
    """A view below the page of every resource's rows. `row_route` declares one."""

    path: str
    name: str
    methods: Sequence[str]
    when: Callable[[Resource], bool]
    view: RowView


class RowCard(NamedTuple):
    template: str
    position: int
    context: CardContext


ROW_ROUTES: list[RowRoute] = []


def row_route(
    path: str,
    name: str,
    *,
    methods: Sequence[str] = ("GET",),
    when: Callable[[Resource], bool] = lambda resource: True,
) -> Callable[[RowView], RowView]:
    """Decorate a view that each resource gets below a row's page, if `when` says so.

    The view takes the row, and declares its access as any other does. The reader also has to be
    let into the row's page. Its endpoint for invoices is `invoices.NAME`.
    """

    def register(view: RowView) -> RowView:
        ROW_ROUTES.append(RowRoute(path, name, methods, when, view))
        return view

    return register


def add_to_row_pages(
    bp: Blueprint, template: str, position: int = 50
) -> Callable[[CardContext], CardContext]:
    """Show a template on the page of every resource's rows. It gets `row` too."""

    def register(context: CardContext) -> CardContext:
        def record(state: BlueprintSetupState) -> None:
            cards = state.app.extensions.setdefault("row_cards", [])
            cards.append(RowCard(template, position, context))

        bp.record_once(record)
        return context

    return register


def add_to_resources(app: Flask) -> None:
    """Call this once every blueprint has been registered."""
    done = app.extensions.setdefault("resources_with_extras", set())
    with app.app_context():
        for resource in resources.every():
            argument = id_argument(f"{resource.name}.show")
            if argument and resource not in done:
                done.add(resource)
                _add_routes(resource, argument)
                for card in app.extensions.get("row_cards", []):
                    register_addition(app, _as_addition(card, resource, argument))


def is_open_to_guests(resource: Resource) -> bool:
    """Say whether a guest may open the page of one of its rows, if they see that row."""
    return admits(current_app.view_functions[f"{resource.name}.show"], BUILT_IN_ROLES[GUEST])


def _add_routes(resource: Resource, argument: str) -> None:
    page = next(current_app.url_map.iter_rules(f"{resource.name}.show"))
    for route in ROW_ROUTES:
        endpoint = f"{resource.name}.{route.name}"
        if route.when(resource) and endpoint not in current_app.view_functions:
            view = _view_for(resource, route, argument)
            vars(view).update(vars(route.view))
            current_app.add_url_rule(page.rule + route.path, endpoint, view, methods=route.methods)


def _view_for(resource: Resource, route: RowRoute, argument: str) -> RowView:
    def view(**arguments: Any) -> ResponseReturnValue:
        require_page_of(resource)
        return route.view(find_or_404(resource.model, arguments.pop(argument)), **arguments)

    return view


def require_page_of(resource: Resource) -> None:
    """Raise unless the reader's role and plan let them open the pages of the resource's rows."""
    page = current_app.view_functions[f"{resource.name}.show"]
    actor = current_actor()
    if not admits(page, actor.role):
        permissions = vars(page)["access"].permissions
        raise NotForGuests if actor.is_guest else PermissionDenied(permissions[0])
    for feature in billing.required_by(page):
        billing.require(feature)


def _as_addition(card: RowCard, resource: Resource, argument: str) -> Addition:
    def context(**arguments: Any) -> Mapping[str, Any] | None:
        row = find_or_404(resource.model, arguments[argument])
        variables = card.context(resource, row)
        return None if variables is None else {"row": row, **variables}

    page = f"{resource.name}.show"
    return Addition(card.position, page, card.template, context, is_for_guests(card.context))
