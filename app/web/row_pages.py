"""Finds the pages of a model's rows by their names, such as `invoices.show` for the table invoices.

So a table or a list of facts can link to any row, and links only to what its reader may open.
"""

from typing import Any

from flask import current_app, g, has_request_context, url_for

from app.domain import mail
from app.models import TenantModel
from app.tenancy import current_actor, organization_in_scope
from app.tenancy.access import SLUG_ARGUMENT, admits, is_for_visitors


def row_url(row: TenantModel, view: str = "show") -> str | None:
    """Return the URL of one of a row's views, or None if the reader has no such page."""
    endpoint = f"{row.__tablename__}.{view}"
    argument = id_argument(endpoint)
    if argument is None or not may_open(endpoint):
        return None
    arguments: dict[str, Any] = {argument: row.id}
    return url_for(endpoint, **arguments)


def row_link(row: TenantModel) -> str | None:
    """Return the full address of the row's page for a mail, or None if it has none."""
    endpoint = f"{row.__tablename__}.show"
    argument = id_argument(endpoint)
    if argument is None:
        return None
    arguments = {SLUG_ARGUMENT: organization_in_scope().slug, argument: row.id}
    return mail.link(endpoint, **arguments)


def page_of_model(model: type[TenantModel]) -> str | None:
    """Return the endpoint that shows one of the model's rows, if there is one."""
    endpoint = f"{model.__tablename__}.show"
    return endpoint if id_argument(endpoint) else None


def may_open(endpoint: str) -> bool:
    """Say whether the app has this view, and the member whose page this is may open it."""
    view = current_app.view_functions.get(endpoint)
    if view is None or "organization" not in g:
        return False
    if has_request_context() and is_for_visitors():
        return False
    return admits(view, current_actor().role)


def id_argument(endpoint: str) -> str | None:
    """Name the argument of a view that takes one id and nothing else, such as "invoice_id"."""
    arguments = arguments_of(endpoint)
    if len(arguments) == 1 and arguments[0].rpartition("_")[2] == "id":
        return arguments[0]
    return None


def arguments_of(endpoint: str) -> list[str]:
    """Name the arguments that a view's URL needs, besides the organization."""
    if endpoint not in current_app.view_functions:
        return []
    rule = next(current_app.url_map.iter_rules(endpoint))
    return sorted(rule.arguments - {SLUG_ARGUMENT})
