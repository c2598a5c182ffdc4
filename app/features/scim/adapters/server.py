"""Hands a request to scim2-server, which knows the protocol, and returns its answer."""

import json
from typing import Any

from flask import Response, request
from scim2_models import (
    AuthenticationScheme,
    Bulk,
    ChangePassword,
    EnterpriseUser,
    ETag,
    Filter,
    Group,
    Patch,
    PatchOp,
    PatchOperation,
    ResourceType,
    SCIMException,
    ScimPolicy,
    ScimProvider,
    ServiceProviderConfig,
    Sort,
    User,
)
from scim2_server.handler import ScimHandler
from scim2_server.requests import ScimRequest
from scim2_server.service import ScimService

from app.features.scim.adapters.storage import Storage

MIMETYPE = "application/scim+json"
PER_PAGE = 200
MAX_FILTER_LENGTH = 1000


class _Service(ScimService):
    def read_patch(self, *args: Any, **options: Any) -> "PatchOp[Any]":
        """Remove a member by their id alone.

        Entra also sends "$ref": null, which would match no member, and leave them their role.
        """
        patch = super().read_patch(*args, **options)
        for operation in patch.operations or []:
            is_removal = operation.op == PatchOperation.Op.remove
            if is_removal and str(operation.path).lower() == "members" and operation.value:
                listed = operation.value if isinstance(operation.value, list) else [operation.value]
                operation.value = [_by_value_alone(member) for member in listed]
        return patch


def _by_value_alone(member: object) -> object:
    return {"value": member["value"]} if isinstance(member, dict) and "value" in member else member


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
_SERVICE = _Service(
    ScimProvider(
        [User, EnterpriseUser, Group],
        [ResourceType.from_resource(User[EnterpriseUser]), ResourceType.from_resource(Group)],
        _CONFIG,
        # Entra sends attributes of its own, removes a member by its value, and sets an address by
        # a filter that matches nothing yet.
        ScimPolicy(
            unknown=ScimPolicy.Unknown.ignore,
            remove_value_as_filter=ScimPolicy.RemoveValue.apply,
            unmatched_path_filter=ScimPolicy.UnmatchedPathFilter.create,
        ),
    )
)


def answer(base_url: str, path: str) -> Response:
    """Serve the present request. `path` is what follows the base URL."""
    if len(request.args.get("filter", "")) > MAX_FILTER_LENGTH:
        return error(400, f"The limit for a filter is {MAX_FILTER_LENGTH} characters.")
    sent = ScimRequest(
        request.method, base_url, path, request.args, dict(request.headers), request.get_data()
    )
    is_reading = request.method == "GET" or path.endswith("/.search")
    try:
        reply = ScimHandler(_SERVICE, Storage(is_reading)).handle(sent)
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
