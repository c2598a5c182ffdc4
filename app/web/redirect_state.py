"""A browser's trip to another site and back, which only the browser that left can finish.

What the way back needs waits in an encrypted cookie, one for each trip, so tabs do not cross.
"""

import json
import re
from collections.abc import Callable
from datetime import timedelta
from typing import Any
from urllib.parse import urlsplit

from flask import Response, after_this_request, current_app, make_response, render_template, request

from app.adapters.oauth import Attempt
from app.adapters.secrets import InvalidToken, decrypt, encrypt, new_token
from app.domain import rate_limits
from app.domain.errors import Refusal
from app.i18n import _

PREFIX, LIFETIME = "trip_", timedelta(minutes=30)
MAX_BYTES = 3500  # of them all, since servers refuse a long header
MAX_CODE_LENGTH = 4096


class Lost(Refusal):
    def __init__(self) -> None:
        super().__init__(
            _("That sign-in has expired, or was begun in another browser. Start again.")
        )


def begin(purpose: str, **kept: Any) -> str:
    """Return the state, which the other site has to send back."""
    state = new_token()
    earlier = [name for name in request.cookies if name.startswith(PREFIX)]
    while sum(len(request.cookies[name]) for name in earlier) > MAX_BYTES:
        _set_cookie(earlier.pop(0), None)  # browsers send the oldest first
    _set_cookie(PREFIX + state[:10], encrypt(json.dumps([purpose, state, kept])))
    return state


def finish(purpose: str, state: str) -> dict[str, Any]:
    name = PREFIX + state[:10]
    try:
        *begun, kept = json.loads(decrypt(request.cookies.get(name, ""), LIFETIME))
    except (InvalidToken, ValueError):
        raise Lost from None
    if begun != [purpose, state]:
        raise Lost
    _set_cookie(name, None)
    return dict(kept)


def to_provider(callback: str, url_for_attempt: Callable[[Attempt], str], **kept: Any) -> Response:
    """Each provider needs a callback of its own, or one could have another's code sent to it."""
    rate_limits.PROVIDER_VISITS_BY_CLIENT.hit(rate_limits.network_of(request.remote_addr))
    nonce, verifier = new_token(), new_token()
    state = begin(callback, nonce=nonce, verifier=verifier, **kept)
    return leave_for(url_for_attempt(Attempt(callback, state, nonce, verifier)))


def from_provider(callback: str) -> tuple[Attempt, dict[str, Any]]:
    state = request.args.get("state", "")
    kept = finish(callback, state)
    return Attempt(callback, state, kept.pop("nonce"), kept.pop("verifier")), kept


def code() -> str:
    """What the provider has sent the browser back with."""
    rate_limits.PROVIDER_VISITS_BY_CLIENT.hit(rate_limits.network_of(request.remote_addr))
    if 0 < len(value := request.args.get("code", "")) <= MAX_CODE_LENGTH:
        return value
    error = re.sub(r"[^a-z_]", "", request.args.get("error", ""))[:40]
    if error:
        raise Refusal(_("The provider did not sign you in (%(error)s).", error=error))
    raise Refusal(_("The provider did not sign you in (no reason given)."))


def leave_for(url: str) -> Response:
    """A page that moves on by itself. After a form, the content security policy bars a redirect."""
    page = render_template("auth/leaving.html", url=url, host=urlsplit(url).hostname)
    return make_response(page, {"Refresh": f"0; url={url}"})


def _set_cookie(name: str, value: str | None) -> None:
    @after_this_request
    def add(response: Response) -> Response:
        secure, max_age = current_app.config["SESSION_COOKIE_SECURE"], LIFETIME if value else 0
        response.set_cookie(
            name, value or "", max_age, secure=secure, httponly=True, samesite="Lax"
        )
        return response
