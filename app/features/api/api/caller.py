"""The endpoint that tells a program whose key it holds."""

from typing import Literal
from uuid import UUID

from pydantic import Field

from app.features.api.views.bearers import calling_user
from app.tenancy import any_caller, current_caller
from app.tenancy.access import for_delegates
from app.web.api import Output, api_blueprint, operation

bp = api_blueprint("caller", __name__, inside=False)


class CallerOut(Output):
    kind: Literal["user", "organization_key"]
    id: UUID = Field(description="Of the user, or of the organization's key.")
    name: str
    email: str | None = None
    email_verified: bool = False


@bp.get("/me")
@any_caller
@for_delegates
@operation()
def me() -> CallerOut:
    """See whose key or token this is."""
    if grant := current_caller().grant:
        return CallerOut.of(
            {"kind": "organization_key", "id": grant.actor.id, "name": grant.actor.name}
        )
    user = calling_user()
    verified = user.email_verified_at is not None
    return CallerOut(
        kind="user", id=user.id, name=user.name, email=user.email, email_verified=verified
    )
