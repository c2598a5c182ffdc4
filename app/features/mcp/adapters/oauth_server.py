"""Authlib's authorization server, on our tables, with what OAuth 2.1 and MCP add to OAuth 2.0.

Every app has to use PKCE with S256, a token is for one resource, and refresh tokens rotate.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from hmac import compare_digest
from typing import Any, NamedTuple

from authlib.common.urls import add_params_to_uri
from authlib.oauth2 import AuthorizationServer, OAuth2Error, OAuth2Request
from authlib.oauth2.rfc6749 import (
    AuthorizationCodeGrant,
    InvalidGrantError,
    InvalidRequestError,
    RefreshTokenGrant,
)
from authlib.oauth2.rfc6749.requests import BasicOAuth2Payload
from authlib.oauth2.rfc6750 import BearerTokenGenerator
from authlib.oauth2.rfc7009 import RevocationEndpoint
from authlib.oauth2.rfc7636 import CodeChallenge
from flask import Response, jsonify, request
from werkzeug.datastructures import MultiDict

from app.adapters.secrets import digest
from app.domain.errors import Refusal
from app.features.mcp.models import OAuthClient, OAuthConnection, TokenKind
from app.features.mcp.services import clients, tokens
from app.features.mcp.services.connections import Consent
from app.features.mcp.settings import PATHS, Audience, url_of
from app.models import databases

Parameters = dict[str, str]

READ = "read"
READ_AND_WRITE = "read write"
# Authlib repeats some parameters in its errors, and raises ValueError if one has other characters.
PLAIN_TEXT = re.compile(r"[ !#-\[\]-~]*")


class BadRequest(Refusal):
    """An app has asked wrongly. `way_back` tells it so, if its redirect URI can be trusted."""

    def __init__(self, message: str, way_back: str | None = None) -> None:
        super().__init__(message)
        self.way_back = way_back


def read_parameters(sent: MultiDict[str, str]) -> Parameters:
    """Return the parameters that have a value. Only `state` may hold any text."""
    for name, values in sent.lists():
        if len(values) > 1:
            raise BadRequest("A parameter is given more than once.")
        if name != "state" and not PLAIN_TEXT.fullmatch(values[0]):
            raise BadRequest("A parameter has a character that OAuth does not allow.")
    return {name: value for name, value in sent.items() if value}


def read_request(parameters: Parameters) -> Consent:
    """Check an authorization request, and return the most that the member can agree to."""
    try:
        grant = _server.get_consent_grant(_Request(parameters))
        audience = _audience_in(parameters, grant.redirect_uri) or "mcp"
    except OAuth2Error as error:
        reason = error.description or error.error
        if error.error == "unsupported_response_type":  # Authlib's description is only the value
            reason = "The response_type must be code."
        answer = {"error": error.error, "error_description": reason}
        way_back = error.redirect_uri and _url_back(error.redirect_uri, parameters, answer)
        raise BadRequest(reason, way_back) from None
    return Consent(
        client=grant.client.row,
        redirect_uri=grant.redirect_uri,
        code_challenge=parameters["code_challenge"],
        audience=audience,
        can_change=grant.request.scope == READ_AND_WRITE,
    )


def url_with_code(connection: OAuthConnection, parameters: Parameters) -> str:
    """Make the connection's code in the open transaction, and return the way back to the app."""
    code = tokens.generate("code")
    tokens.store(connection, "code", code, connection.can_change)
    return _url_back(connection.redirect_uri, parameters, {"code": code})


def url_with_refusal(consent: Consent, parameters: Parameters) -> str:
    return _url_back(consent.redirect_uri, parameters, {"error": "access_denied"})


def answer_token_request(parameters: Parameters) -> Response:
    """Many apps repeat the scope that they first asked for, so only a narrower one is passed on."""
    if _scope_from(parameters.pop("scope", "")) == READ:
        parameters["scope"] = READ
    response: Response = _server.create_token_response(_Request(parameters))
    return response


def answer_revocation(parameters: Parameters) -> Response:
    name = _Revocation.ENDPOINT_NAME
    response: Response = _server.create_endpoint_response(name, _Request(parameters))
    return response


def _url_back(redirect_uri: str, parameters: Parameters, answer: Mapping[str, str]) -> str:
    """`iss` lets an app that uses several servers tell which has answered (RFC 9207)."""
    state = {"state": parameters["state"]} if "state" in parameters else {}
    added = {**answer, **state, "iss": databases.base_url()}
    return str(add_params_to_uri(redirect_uri, added))


def _scope_from(sent: str) -> str:
    """Other scopes are ignored, since many apps ask for offline_access or openid."""
    asked = sent.split()
    return READ if "read" in asked and "write" not in asked else READ_AND_WRITE


def _audience_in(parameters: Parameters, redirect_uri: str | None = None) -> Audience | None:
    """Return what the resource indicator names (RFC 8707), or None if there is none."""
    if "resource" not in parameters:
        return None
    for audience in PATHS:
        if parameters["resource"].rstrip("/").lower() == url_of(audience).lower():
            return audience
    known = " or ".join(url_of(audience) for audience in PATHS)
    raise OAuth2Error(
        f"The resource must be {known}.", error="invalid_target", redirect_uri=redirect_uri
    )


class _Request(OAuth2Request):  # type: ignore[misc]
    """Parameters that are given, since the consent page has them from an earlier request."""

    def __init__(self, parameters: Parameters) -> None:
        # Authlib only checks that this is https. Behind a proxy the request cannot say, so
        # settings.py checks BASE_URL.
        super().__init__(request.method, "https://localhost/")
        # Authlib fails on a malformed header, and Werkzeug on one that is not ASCII.
        basic = (
            request.authorization if request.headers.get("Authorization", "").isascii() else None
        )
        if basic and basic.type == "basic" and basic.username:
            self.headers = {"Authorization": basic.to_header()}
        self.payload = BasicOAuth2Payload(parameters)

    @property
    def form(self) -> Parameters:
        parameters: Parameters = self.payload.data
        return parameters


@dataclass(frozen=True)
class _Client:
    """An app, with the methods of Authlib's ClientMixin that it calls."""

    row: OAuthClient

    def get_default_redirect_uri(self) -> None:
        return None

    def check_redirect_uri(self, uri: str) -> bool:
        return clients.may_redirect_to(self.row, uri)

    def get_allowed_scope(self, scope: str | None) -> str:
        return _scope_from(scope or "")

    def check_client_secret(self, secret: str) -> bool:
        return compare_digest(digest(secret), self.row.secret_hash or "")

    def check_endpoint_auth_method(self, method: str, endpoint: str) -> bool:
        return (method == "none") == (self.row.secret_hash is None)

    def check_response_type(self, response_type: str) -> bool:
        return response_type == "code"

    def check_grant_type(self, grant_type: str) -> bool:
        return True


class _Token(NamedTuple):
    """A code or a token, with the methods of Authlib's mixins that it calls."""

    found: tokens.Found
    code_challenge_method: str = "S256"

    @property
    def code_challenge(self) -> str:
        return self.found.connection.code_challenge

    def get_redirect_uri(self) -> str | None:
        """OAuth 2.1 lets an app leave it out, since PKCE does its work."""
        return self.found.connection.redirect_uri if request.form.get("redirect_uri") else None

    def get_scope(self) -> str:
        return READ_AND_WRITE if self.found.token.can_change else READ

    def check_client(self, client: _Client) -> bool:
        return self.found.connection.client_id == client.row.client_id


class _S256Only(CodeChallenge):  # type: ignore[misc]
    def validate_code_challenge(self, grant: Any, redirect_uri: str) -> None:
        if grant.request.form.get("code_challenge_method") != "S256":
            raise InvalidRequestError("Send a code_challenge, with code_challenge_method=S256.")
        super().validate_code_challenge(grant, redirect_uri)


class _CodeGrant(AuthorizationCodeGrant):  # type: ignore[misc]
    TOKEN_ENDPOINT_AUTH_METHODS = clients.AUTH_METHODS

    def query_authorization_code(self, code: str, client: _Client) -> _Token | None:
        found = tokens.find(code, "code")
        return _Token(found) if found and _Token(found).check_client(client) else None

    def authenticate_user(self, code: _Token) -> object:
        return code.found.connection.member

    def delete_authorization_code(self, code: _Token) -> None:
        """`save_token` has marked it as exchanged."""


class _RefreshGrant(RefreshTokenGrant):  # type: ignore[misc]
    TOKEN_ENDPOINT_AUTH_METHODS = clients.AUTH_METHODS
    INCLUDE_NEW_REFRESH_TOKEN = True

    def authenticate_refresh_token(self, secret: str) -> _Token | None:
        found = tokens.find(secret, "refresh")
        return _Token(found) if found else None

    def authenticate_user(self, token: _Token) -> object:
        return token.found.connection.member

    def revoke_old_credential(self, token: _Token) -> None:
        """`save_token` has marked it as exchanged."""


class _Revocation(RevocationEndpoint):  # type: ignore[misc]
    CLIENT_AUTH_METHODS = clients.AUTH_METHODS

    def query_token(self, secret: str, type_hint: str | None) -> _Token | None:
        found = tokens.find(secret, "access", "refresh")
        return _Token(found) if found else None

    def revoke_token(self, token: _Token, sent: _Request) -> None:
        tokens.give_up(token.found)


class _Server(AuthorizationServer):  # type: ignore[misc]
    def query_client(self, client_id: str) -> _Client | None:
        row = clients.find(client_id)
        return _Client(row) if row else None

    def save_token(self, new: dict[str, str], sent: _Request) -> None:
        old: tokens.Found = (sent.authorization_code or sent.refresh_token).found
        if _audience_in(sent.form) not in (None, old.connection.audience):
            raise OAuth2Error("The member has agreed to another resource.", error="invalid_target")
        can_change = new["scope"] == READ_AND_WRITE and old.token.can_change
        if not tokens.exchange(old, new["access_token"], new["refresh_token"], can_change):
            raise InvalidGrantError("It has been used already, so the connection has ended.")

    def create_oauth2_request(self, sent: _Request) -> _Request:
        return sent

    def handle_response(self, status: int, body: object, headers: Any) -> Response:
        response = jsonify(body)
        response.status_code = status
        response.headers.update(headers)
        return response

    def send_signal(self, name: str, *args: object, **options: object) -> None:
        """Nothing listens to Authlib's signals."""


def _generator_of(kind: TokenKind) -> Callable[..., str]:
    return lambda **_about: tokens.generate(kind)


_server = _Server()
_server.register_grant(_CodeGrant, [_S256Only()])
_server.register_grant(_RefreshGrant)
_server.register_endpoint(_Revocation)
_server.register_token_generator(
    "default",
    BearerTokenGenerator(
        _generator_of("access"),
        _generator_of("refresh"),
        int(tokens.LIFETIMES["access"].total_seconds()),
    ),
)
