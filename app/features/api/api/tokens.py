"""The endpoint that mints a tenant token."""

from datetime import datetime

from pydantic import Field

from app.features.api.services import tenant_jwts
from app.tenancy import any_member, checked_with, current_actor
from app.web.api import Input, Output, api_blueprint, operation

bp = api_blueprint("tokens", __name__, "/token")


class TokenIn(Input):
    audience: str | None = Field(
        None, max_length=300, description="The service that it is for, if the app has several."
    )
    client: tenant_jwts.ClientKind | None = Field(None, description="What will present it.")
    host: str | None = Field(
        None, max_length=300, description="One of the organization's own. By default, the app's."
    )


class TokenOut(Output):
    token: str = Field(description="A JWT. Its public key is at /.well-known/jwks.json.")
    expires_at: datetime


@bp.post("")
@any_member
@checked_with()
@operation(tool=False)
def mint(body: TokenIn) -> TokenOut:
    """Mint a short-lived token that tells another service who the caller is here."""
    minted = tenant_jwts.mint(current_actor(), body.audience, body.client, body.host)
    return TokenOut(token=minted.token, expires_at=minted.expires_at)
