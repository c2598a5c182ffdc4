"""OpenID Connect: discovery, and an ID token that is checked against the issuer and the client."""

import re
from typing import Any, NamedTuple

from app.adapters import oauth, public_http
from app.adapters.oauth import Attempt, Identity
from app.adapters.public_http import Failed
from app.i18n import _

GOOGLE = "https://accounts.google.com"
DISCOVERY_PATH = "/.well-known/openid-configuration"
ALGORITHMS = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512"]
LEEWAY_SECONDS = 60


class Endpoints(NamedTuple):
    """All that is taken from a discovery document."""

    authorization: str
    token: str
    keys: str
    userinfo: str | None
    auth_method: str


def discover(issuer: str) -> Endpoints:
    document = oauth.read(issuer.rstrip("/") + DISCOVERY_PATH)
    if not isinstance(document, dict) or not isinstance(named := document.get("issuer"), str):
        raise Failed(_("There is no OpenID Connect provider at this address."))
    if "{tenantid}" in named:
        raise Failed(
            _("This address is for any Microsoft account. Use the one with your tenant ID.")
        )
    if named != issuer:
        raise Failed(
            _(
                "The provider calls itself %(name)s. The issuer must match exactly.",
                name=ascii(named[:300]),
            )
        )

    def url(key: str) -> str:
        if not isinstance(value := document.get(key), str):
            raise Failed(_("The provider's discovery document has no %(key)s.", key=key))
        public_http.address_of(value)
        return value

    methods = str(document.get("token_endpoint_auth_methods_supported"))
    only_posts = "client_secret_post" in methods and "client_secret_basic" not in methods
    return Endpoints(
        url("authorization_endpoint"),
        url("token_endpoint"),
        url("jwks_uri"),
        url("userinfo_endpoint") if document.get("userinfo_endpoint") else None,
        "client_secret_post" if only_posts else "client_secret_basic",
    )


def authorization_url(issuer: str, client_id: str, attempt: Attempt, **extra: str | None) -> str:
    endpoint, scope = discover(issuer).authorization, "openid email profile"
    return oauth.authorization_url(
        endpoint, client_id, attempt, scope=scope, nonce=attempt.nonce, **extra
    )


def identify(issuer: str, client_id: str, secret: str, attempt: Attempt, code: str) -> Identity:
    endpoints = discover(issuer)
    tokens = oauth.redeem(endpoints.token, client_id, secret, endpoints.auth_method, attempt, code)
    claims = _checked(tokens, oauth.read(endpoints.keys), issuer, client_id, attempt.nonce)
    if not claims.get("email") and endpoints.userinfo:  # where Okta may leave it
        more = oauth.read(endpoints.userinfo, tokens["access_token"])
        if isinstance(more, dict) and more.get("sub") == claims["sub"]:
            claims |= more
    verified = claims.get("email_verified")
    email, name, hosted_domain = (str(claims.get(key) or "") for key in ("email", "name", "hd"))
    is_verified = None if verified is None else verified in (True, "true")
    since = claims.get("auth_time") if isinstance(claims.get("auth_time"), int | float) else None
    return Identity(claims["sub"], email, is_verified, name, hosted_domain, since)


def _checked(
    tokens: dict[str, Any], keys: Any, issuer: str, client_id: str, nonce: str
) -> dict[str, Any]:
    from authlib.oidc.core import CodeIDToken
    from joserfc import jwk, jws, jwt
    from joserfc.errors import JoseError

    # Unless both are pinned, Authlib accepts any issuer, and any audience with a matching azp.
    spellings = [issuer, issuer.removeprefix("https://")] if issuer == GOOGLE else [issuer]
    pinned = {
        "iss": {"essential": True, "values": spellings},
        "aud": {"essential": True, "value": client_id},
    }
    expected = {"nonce": nonce, "client_id": client_id, "access_token": tokens["access_token"]}
    try:
        rules = jws.JWSRegistry(algorithms=ALGORITHMS, strict_check_header=False)
        token = jwt.decode(tokens["id_token"], jwk.KeySet.import_key_set(keys), registry=rules)
        CodeIDToken(token.claims, token.header, pinned, expected).validate(leeway=LEEWAY_SECONDS)
        if not re.fullmatch(r"[ -~]{1,255}", token.claims["sub"]):
            raise ValueError
    except (JoseError, AttributeError, LookupError, TypeError, ValueError) as error:
        reason = getattr(error, "claim", None) or getattr(error, "error", "malformed")
        raise Failed(
            _("The provider's ID token is not valid (%(reason)s).", reason=reason)
        ) from None
    return dict(token.claims)
