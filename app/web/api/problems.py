"""Turns every failure under /api/v1 into an RFC 9457 problem document."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus

from flask import Response, request
from pydantic import BaseModel, Field
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from app.domain.errors import DeadLink, Refusal, TooManyAttempts
from app.tenancy import PermissionDenied
from app.tenancy.gate import RuleNotMet, SignInRequired, Suspended, TwoFactorRequired, UserRequired

MIMETYPE = "application/problem+json"
MAX_ERRORS = 50
NOT_FOUND = "There is no such thing, or this key cannot see it."


class InvalidFields(Exception):
    """A request has failed validation. Each error is a field's name and a message."""

    def __init__(self, errors: Sequence[tuple[str, str]]) -> None:
        self.errors = errors


class FieldError(BaseModel):
    field: str
    detail: str


class Problem(BaseModel):
    type: str = Field(description="Always about:blank: the status tells the kind.")
    title: str
    status: int
    detail: str = Field(description="What went wrong, in words for a person.")
    errors: list[FieldError] = Field(description="For a 422, the fields at fault.")


def respond(error: Exception) -> Response:
    """Answer with the status and the words that suit the error. The first case that fits wins."""
    match error:
        case SignInRequired():
            detail = (
                "Send an API key that is neither revoked nor expired: Authorization: Bearer KEY"
            )
            return _problem(401, detail, headers={"WWW-Authenticate": "Bearer"})
        case UserRequired():
            return _problem(403, "This needs a personal key, not an organization's or an app's.")
        case TwoFactorRequired():
            return _problem(
                403, "This organization requires two-factor authentication of its members."
            )
        case Suspended():
            return _problem(
                403, f"This organization is suspended: {error.organization.suspension_reason}"
            )
        case PermissionDenied() | RuleNotMet():
            return _problem(403, str(error))
        case TooManyAttempts():
            return _problem(429, error.message, headers={"Retry-After": str(error.retry_after)})
        case DeadLink():
            return _problem(404, error.message)
        case InvalidFields():
            return _problem(422, "Some fields are not valid.", error.errors)
        case Refusal(field=str(field)):
            return _problem(422, error.message, [(field, error.message)])
        case Refusal():
            return _problem(409, error.message)
        case RequestEntityTooLarge():
            return _problem(413, f"The limit here is {request.max_content_length or 0:,} bytes.")
        case HTTPException(code=int(status)) if status != 404:
            headers = {name: value for name, value in error.get_headers() if name != "Content-Type"}
            return _problem(status, str(error.description), headers=headers)
    # An outsider gets the same answer as someone who asks for what does not exist.
    return _problem(404, NOT_FOUND)


def _problem(
    status: int,
    detail: str,
    errors: Sequence[tuple[str, str]] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    shown = [FieldError(field=field[:200], detail=text) for field, text in errors[:MAX_ERRORS]]
    problem = Problem(
        type="about:blank",
        title=HTTPStatus(status).phrase,
        status=status,
        detail=detail,
        errors=shown,
    )
    return Response(problem.model_dump_json(), status, headers, MIMETYPE)
