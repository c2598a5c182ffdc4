"""The toolkit that JSON endpoints are declared with, in any folder's api.py.

Declaring an endpoint does not serve it. Its blueprint joins the app only once a feature that can
identify its callers has called `make_available()`.
"""

from app.web.api.blueprints import api_blueprint, is_available, make_available
from app.web.api.lines import NO_LINES, LineInput, Lines
from app.web.api.model_schemas import with_fields
from app.web.api.operations import Changes, declared_operations, operation
from app.web.api.schemas import Filters, Input, Listing, Output, Paging, Query, Search

__all__ = [
    "NO_LINES",
    "Changes",
    "Filters",
    "Input",
    "LineInput",
    "Lines",
    "Listing",
    "Output",
    "Paging",
    "Query",
    "Search",
    "api_blueprint",
    "declared_operations",
    "is_available",
    "make_available",
    "operation",
    "with_fields",
]
