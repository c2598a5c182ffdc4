"""What the JSON API's endpoints are built from. They themselves are in app/blueprints/api."""

from app.web.api.operations import Changes, api_blueprint, operation
from app.web.api.schemas import Filters, Input, Listing, Output, Paging, Query, Search

__all__ = [
    "Changes",
    "Filters",
    "Input",
    "Listing",
    "Output",
    "Paging",
    "Query",
    "Search",
    "api_blueprint",
    "operation",
]
