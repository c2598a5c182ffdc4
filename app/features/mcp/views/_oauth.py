"""The OAuth endpoints that programs call: discovery, registration, tokens and revocation."""

from flask import Blueprint, Response, abort, current_app, g, request
from flask.typing import ResponseReturnValue
from pydantic_core import from_json

from app.domain import mail
from app.domain.errors import Refusal, TooManyAttempts
from app.features.mcp.adapters import oauth_server
from app.features.mcp.services import clients
from app.features.mcp.settings import PATHS, challenge_for, url_of
from app.models import databases
from app.tenancy import public, unchecked
from app.tenancy.access import is_api_request
from app.web.security import csrf

bp = Blueprint("oauth", __name__)
csrf.exempt(bp)  # no cookie counts here

SCOPES = ["read", "write"]
GRANT_TYPES = ["authorization_code", "refresh_token"]
TAKES_NO_ID = "it needs an app's code or token, and takes no id"


@bp.get("/.well-known/oauth-protected-resource/<path:path>")
@public
def describe_resource(path: str) -> ResponseReturnValue:
    """RFC 9728: say which server gives out the tokens for /mcp, or for the API."""
    audiences = {its_path: audience for audience, its_path in PATHS.items()}
    return {
        "resource": url_of(audiences.get(f"/{path}") or abort(404)),
        "resource_name": current_app.config["APP_NAME"],
        "authorization_servers": [databases.base_url()],
        "scopes_supported": SCOPES,
        "bearer_methods_supported": ["header"],
    }


@bp.get("/.well-known/oauth-authorization-server")
@public
def describe_server() -> ResponseReturnValue:
    """RFC 8414."""
    return {
        "issuer": databases.base_url(),
        "authorization_endpoint": mail.link("oauth_consent.authorize"),
        "token_endpoint": mail.link("oauth.token"),
        "registration_endpoint": mail.link("oauth.register"),
        "revocation_endpoint": mail.link("oauth.revoke"),
        "scopes_supported": SCOPES,
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": GRANT_TYPES,
        "code_challenge_methods_supported": ["S256"],
        "token_endpoint_auth_methods_supported": clients.AUTH_METHODS,
        "revocation_endpoint_auth_methods_supported": clients.AUTH_METHODS,
        "client_id_metadata_document_supported": True,
        "authorization_response_iss_parameter_supported": True,
    }


@bp.post("/oauth/register")
@public
def register() -> ResponseReturnValue:
    """RFC 7591. The answer says what holds, which may be less than the app has asked for."""
    try:
        sent = from_json(request.get_data())  # unlike the standard library's, it limits nesting
    except ValueError:
        return _error("invalid_client_metadata", "The body is not JSON.")
    try:
        client, auth_method, secret = clients.register(sent, request.remote_addr)
    except TooManyAttempts as refusal:
        return _ask_to_wait(refusal)
    except Refusal as refusal:
        is_uri = refusal.field == "redirect_uris"
        code = "invalid_redirect_uri" if is_uri else "invalid_client_metadata"
        return _error(code, refusal.message)
    registered: dict[str, object] = {
        "client_id": client.client_id,
        "client_id_issued_at": int(client.created_at.timestamp()),
        "client_name": client.name,
        "redirect_uris": client.redirect_uris,
        "grant_types": GRANT_TYPES,
        "response_types": ["code"],
        "token_endpoint_auth_method": auth_method,
    }
    if secret:
        registered |= {"client_secret": secret, "client_secret_expires_at": 0}
    return registered, 201


@bp.post("/oauth/token")
@public
@unchecked(TAKES_NO_ID)
def token() -> ResponseReturnValue:
    return oauth_server.answer_token_request(oauth_server.read_parameters(request.form))


@bp.post("/oauth/revoke")
@public
@unchecked(TAKES_NO_ID)
def revoke() -> ResponseReturnValue:
    """RFC 7009."""
    return oauth_server.answer_revocation(oauth_server.read_parameters(request.form))


@bp.after_app_request
def _say_how_to_get_a_token(response: Response) -> Response:
    if is_api_request() and response.status_code == 401:
        error = "invalid_token" if "Authorization" in request.headers else ""
        response.headers["WWW-Authenticate"] = challenge_for("api", error)
    elif g.get("token_lacks_scope"):
        response.headers["WWW-Authenticate"] = challenge_for("api", "insufficient_scope")
    return response


@bp.errorhandler(oauth_server.BadRequest)
def _refuse_parameters(refusal: Refusal) -> ResponseReturnValue:
    return _error("invalid_request", refusal.message)


@bp.errorhandler(TooManyAttempts)
def _ask_to_wait(refusal: TooManyAttempts) -> ResponseReturnValue:
    body = {"error": "temporarily_unavailable", "error_description": str(refusal.message)}
    return body, 429, {"Retry-After": str(refusal.retry_after)}


def _error(code: str, description: str) -> ResponseReturnValue:
    return {"error": code, "error_description": str(description)}, 400
