"""The JSON API: keys, the core's endpoints, the reference, and tenant tokens. See README.md.

Endpoints are declared with `app.web.api`, which is in the core. This feature has them served.
"""

from app.features.api.models import OrganizationKey, PersonalKey
from app.features.api.services import api_keys, tenant_jwts
from app.features.api.views.bearers import calling_user, count_request, register_token_reader

__all__ = [
    "OrganizationKey",
    "PersonalKey",
    "api_keys",
    "calling_user",
    "count_request",
    "register_token_reader",
    "tenant_jwts",
]
