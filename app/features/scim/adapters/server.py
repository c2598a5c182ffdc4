"""Hands a request to scim2-server, which knows the protocol, and returns its answer."""

import json

from flask import Response, request
from scim2_models import (
    AuthenticationScheme,
    Bulk,
    ChangePassword,
    ETag,
    Filter,
    Group,
    Patch,
    SCIMException,
    ScimPolicy,
    ScimProvider,
    ServiceProviderConfig,
    Sort,
)
from scim2_server.requests import ScimRequest
from scim2_server.service import ScimService

from app.features.scim.adapters.group_patches import Handler
from app.features.scim.adapters.storage import Storage, User

MIMETYPE = "application/scim+json"
PER_PAGE = 200
MAX_SEARCH_BYTES = 3000


_CONFIG = ServiceProviderConfig(
    patch=Patch(supported=True),
    filter=Filter(supported=True, max_results=PER_PAGE),
    bulk=Bulk(supported=False, max_operations=0, max_payload_size=0),
    change_password=ChangePassword(supported=False),
    sort=Sort(supported=False),
    etag=ETag(supported=False),
    authentication_schemes=[
        AuthenticationScheme(
            type=AuthenticationScheme.Type.oauthbearertoken,
            name="Bearer token",
            description="An owner makes it under Settings.",
        )
    ],
)
_SERVICE = ScimService(
    ScimProvider(
        [User, Group],
        config=_CONFIG,
        # Entra sends attributes of its own, removes a member by its value, and sets an address by
        # a filter that matches nothing yet.
        policy=ScimPolicy(
            unknown=ScimPolicy.Unknown.ignore,
            remove_value_as_filter=ScimPolicy.RemoveValue.apply,
            unmatched_path_filter=ScimPolicy.UnmatchedPathFilter.create,
        ),
    )
)


def answer(base_url: str, path: str) -> Response:
    """Serve the present request. `path` is what follows the base URL."""
    is_search = path.rstrip("/").endswith("/.search")
    asked = [request.get_data()] if is_search else [each.encode() for each in request.args.values()]
    if any(len(each) > MAX_SEARCH_BYTES for each in asked):
        return error(400, f"The limit for a search is {MAX_SEARCH_BYTES} bytes.")
    sent = ScimRequest(
        request.method, base_url, path, request.args, dict(request.headers), request.get_data()
    )
    is_reading = request.method == "GET" or is_search
    try:
        reply = Handler(_SERVICE, Storage(is_reading)).handle(sent)
    except SCIMException as refusal:
        reply = _SERVICE.error_response(refusal)
    if reply.body is not None:
        return Response(json.dumps(reply.body), reply.status.value, reply.headers)
    empty = Response(status=reply.status.value)
    del empty.headers["Content-Type"]
    return empty


def error(status: int, detail: str, scim_type: str | None = None) -> Response:
    body = {
        "schemas": ["urn:ietf:params:scim:api:messages:2.0:Error"],
        "status": str(status),
        "detail": detail,
    }
    if scim_type:
        body["scimType"] = scim_type
    return Response(json.dumps(body), status, mimetype=MIMETYPE)
