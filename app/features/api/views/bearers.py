"""Identifies the caller from the Authorization header, before the gate decides what they may do."""

from collections.abc import Callable
from uuid import UUID

from flask import current_app, request

from app.domain import rate_limits
from app.domain.operations import if_possible
from app.features.api.models import PersonalKey
from app.features.api.services import api_keys, key_roles
from app.models import User
from app.tenancy import current_caller, organization_scope
from app.tenancy.access import is_api_request
from app.tenancy.caller import Grant
from app.tenancy.gate import Suspended, UserRequired, caller_loader
from app.web.api import make_available

make_available()

_TOKEN_READERS: dict[str, Callable[[str], None]] = {}


def calling_user() -> User:
    """Return the user whose key or token the request carries. Call it in a `@signed_in` view."""
    user = current_caller().bearer_user
    if user is None:
        raise UserRequired
    return user


def register_token_reader(prefix: str, read: Callable[[str], None]) -> None:
    """Have a function read the bearer tokens that start so, and tell `current_caller()`."""
    _TOKEN_READERS[prefix] = read


def count_request(holder_id: UUID) -> None:
    """Count by user or by organization, so that having more credentials buys no more requests."""
    limit = rate_limits.Limit("api", f"{current_app.config['API_REQUESTS_PER_MINUTE']} per minute")
    if request.method == "GET":
        with if_possible():  # reading goes on, uncounted, while the count cannot be written
            limit.hit(holder_id)
    else:
        limit.hit(holder_id)


@caller_loader
def _identify_bearer() -> None:
    """Leave the caller unknown if the token does not work. The gate then answers 401."""
    scheme, _space, token = request.headers.get("Authorization", "").partition(" ")
    if not is_api_request() or scheme.lower() != "bearer":
        return
    token = token.strip()
    readers = [read for prefix, read in _TOKEN_READERS.items() if token.startswith(prefix)]
    read = readers[0] if readers else _read_key
    read(token)


def _read_key(token: str) -> None:
    key = api_keys.authenticate(token)
    if key is None:
        return
    count_request(key.user_id if isinstance(key, PersonalKey) else key.organization_id)
    if isinstance(key, PersonalKey):
        current_caller().bearer_user = key.user
        return
    if key.organization.suspended_at:
        raise Suspended(key.organization)
    with organization_scope(key.organization_id):
        actor = key_roles.actor_for(key, request.remote_addr)
    current_caller().grant = Grant(key.organization, actor)
