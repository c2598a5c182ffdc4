"""Serves /organizations/<slug>/scim/v2.

One route could pass everything on. These are apart so that the tenancy check knows what each takes.
"""

from uuid import UUID

from flask import Response
from werkzeug.exceptions import HTTPException

from app.domain import mail
from app.domain.errors import Refusal, TooManyAttempts
from app.domain.organizations.members import LastOwner
from app.features.scim.adapters import server
from app.features.scim.models import ScimGroup, ScimUser
from app.features.scim.services.names import Taken
from app.features.scim.views.bearers import BLUEPRINT
from app.tenancy import (
    checked_with,
    current_organization,
    organization_blueprint,
    requires,
    unchecked,
)
from app.tenancy.gate import RuleNotMet, SignInRequired, Suspended
from app.web.security import csrf

bp = organization_blueprint(BLUEPRINT, __name__, "/scim/v2")
csrf.exempt(bp)  # no cookie counts here

METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"]
A_USER = {"schemas": ["urn:ietf:params:scim:schemas:core:2.0:User"], "userName": "checked"}
A_GROUP = {"schemas": ["urn:ietf:params:scim:schemas:core:2.0:Group"], "displayName": "Checked"}
A_PATCH = {
    "schemas": ["urn:ietf:params:scim:api:messages:2.0:PatchOp"],
    "Operations": [{"op": "replace", "path": "externalId", "value": "checked"}],
}


def base_url() -> str:
    users = mail.main_link("scim.users", organization_slug=current_organization().slug)
    return users.removesuffix("/Users")


@bp.route("/Users", methods=["GET", "POST"])
@requires("members:remove")
@checked_with(**A_USER)
def users() -> Response:
    return server.answer(base_url(), "/Users")


@bp.route("/Users/<uuid:person_id>", methods=["GET", "PUT", "DELETE"])
@requires("members:remove")
@checked_with(person_id=ScimUser, **A_USER)
def user(person_id: UUID) -> Response:
    return server.answer(base_url(), f"/Users/{person_id}")


@bp.patch("/Users/<uuid:person_id>")
@requires("members:remove")
@checked_with(person_id=ScimUser, **A_PATCH)
def patch_user(person_id: UUID) -> Response:
    return server.answer(base_url(), f"/Users/{person_id}")


@bp.route("/Groups", methods=["GET", "POST"])
@requires("members:remove")
@checked_with(**A_GROUP)
def groups() -> Response:
    return server.answer(base_url(), "/Groups")


@bp.route("/Groups/<uuid:group_id>", methods=["GET", "PUT", "DELETE"])
@requires("members:remove")
@checked_with(group_id=ScimGroup, **A_GROUP)
def group(group_id: UUID) -> Response:
    return server.answer(base_url(), f"/Groups/{group_id}")


@bp.patch("/Groups/<uuid:group_id>")
@requires("members:remove")
@checked_with(group_id=ScimGroup, **A_PATCH)
def patch_group(group_id: UUID) -> Response:
    return server.answer(base_url(), f"/Groups/{group_id}")


@bp.get("/", strict_slashes=False)
@requires("members:remove")
def everything() -> Response:
    return server.answer(base_url(), "/")


@bp.route("/<path:rest>", methods=METHODS)
@requires("members:remove")
@unchecked("it serves the discovery documents, and searches by the code that the lists use")
def other(rest: str) -> Response:
    return server.answer(base_url(), f"/{rest}")


@bp.errorhandler(SignInRequired)
def _ask_for_token(error: SignInRequired) -> Response:
    response = server.error(401, "Send this organization's token: Authorization: Bearer TOKEN")
    response.headers["WWW-Authenticate"] = "Bearer"
    return response


@bp.errorhandler(Refusal)
def _refuse(refusal: Refusal) -> Response:
    """A 409 would make a provider look for a duplicate, so only a taken name gets one."""
    if isinstance(refusal, Taken):
        return server.error(409, refusal.message, "uniqueness")
    if isinstance(refusal, TooManyAttempts):
        response = server.error(429, refusal.message)
        response.headers["Retry-After"] = str(refusal.retry_after)
        return response
    kind = "mutability" if isinstance(refusal, LastOwner) else "invalidValue"
    return server.error(400, refusal.message, kind)


@bp.errorhandler(RuleNotMet)
def _forbid(objection: RuleNotMet) -> Response:
    return server.error(403, str(objection))


@bp.errorhandler(Suspended)
def _explain_suspension(error: Suspended) -> Response:
    return server.error(403, "This organization is suspended.")


@bp.errorhandler(404)
@bp.errorhandler(HTTPException)
def _http_error(error: HTTPException) -> Response:
    return server.error(error.code or 500, str(error.description))
