"""The authorization code flow with PKCE. Authlib writes the messages; `public_http` sends them."""

import re
from typing import Any, NamedTuple
from urllib.parse import quote

from app.adapters import public_http
from app.adapters.public_http import Failed
from app.i18n import _


class Attempt(NamedTuple):
    """One trip to a provider and back."""

    redirect_uri: str
    state: str
    nonce: str
    verifier: str


class Identity(NamedTuple):
    subject: str
    email: str
    email_verified: bool | None  # None if the provider does not say
    name: str
    hosted_domain: str = ""  # Google's word that the account belongs to a company
    authenticated_at: float | None = None  # when they last gave the provider a password or the like


def authorization_url(endpoint: str, client_id: str, attempt: Attempt, **extra: str | None) -> str:
    from authlib.oauth2 import OAuth2Client

    client = OAuth2Client(
        None, client_id, redirect_uri=attempt.redirect_uri, code_challenge_method="S256"
    )
    url, _state = client.create_authorization_url(
        endpoint, attempt.state, attempt.verifier, **extra
    )
    return str(url)


def redeem(
    endpoint: str, client_id: str, secret: str, method: str, attempt: Attempt, code: str
) -> dict[str, Any]:
    """Trade the code for tokens."""
    from authlib.oauth2 import ClientAuth
    from authlib.oauth2.rfc6749.parameters import prepare_token_request

    body = prepare_token_request(
        "authorization_code", "", attempt.redirect_uri, code=code, code_verifier=attempt.verifier
    )
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    login = [client_id, secret]
    if method == "client_secret_basic":  # RFC 6749, 2.3.1, which Authlib leaves to its caller
        login = [quote(each, safe="") for each in login]
    _url, headers, body = ClientAuth(*login, method).prepare("POST", endpoint, form, body)
    status, tokens = public_http.call("POST", endpoint, headers, body)
    tokens = tokens if isinstance(tokens, dict) else {}
    if status == 200 and isinstance(tokens.get("access_token"), str):
        return tokens
    # Its own description is never shown: it may quote the secret.
    error = str(tokens.get("error"))
    if status == 401 or "client" in error:
        raise Failed(_("The provider does not accept the client ID and secret."))
    is_code = re.fullmatch(r"[a-z_]{1,40}", error) and secret not in error
    reason = error if is_code else status
    raise Failed(_("The provider refused the sign-in (%(reason)s).", reason=reason))


def read(url: str, access_token: str | None = None) -> Any:
    headers = {"Authorization": f"Bearer {access_token}"} if access_token else {}
    status, document = public_http.call("GET", url, headers)
    if status != 200 or document is None:
        about = {"url": url[:200], "status": status}
        if document:
            raise Failed(_("%(url)s answered %(status)s.", **about))
        raise Failed(_("%(url)s answered %(status)s, and not with JSON.", **about))
    return document
