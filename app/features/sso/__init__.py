"""Single sign-on: an organization signs its members in through its own OpenID Connect provider.

README.md is the manual.
"""

from app.features.sso.services.domains import verified as verified_domains
from app.features.sso.services.providers import Provider, roles_for_newcomers
from app.features.sso.services.providers import by_id as provider_by_id
from app.features.sso.services.providers import latest as latest_provider
from app.features.sso.services.providers import live as live_provider
from app.features.sso.services.providers import save_other as save_provider
from app.features.sso.views.protocols import Protocol, Trip, add_protocol
from app.features.sso.views.sign_in import finish_sign_in, refuse_sign_in, start_url

__all__ = [
    "Protocol",
    "Provider",
    "Trip",
    "add_protocol",
    "finish_sign_in",
    "latest_provider",
    "live_provider",
    "provider_by_id",
    "refuse_sign_in",
    "roles_for_newcomers",
    "save_provider",
    "start_url",
    "verified_domains",
]
