"""Sends a browser to another site, so that only the browser which left can finish on its return.

The other site is given a random `state` to send back. What the return needs waits in an encrypted
cookie. Each trip has a cookie of its own, so that two tabs do not disturb each other.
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
from app.models import databases

COOKIE_PREFIX = "trip_"
LIFETIME = timedelta(minutes=30)
MAX_BYTES = 3500  # of all these cookies together, since servers refuse a long header
MAX_CODE_LENGTH = 4096


class StateLost(Refusal):
    def __init__(self) -> None:
        super().__init__(
            _("That sign-in has expired, or was begun in another browser. Start again.")
        )


def begin(purpose: str, **kept: Any) -> str:
    """Keep these values in the browser, and return the state that the other site must send back."""
    state = new_token()
    earlier = [name for name in request.cookies if name.startswith(COOKIE_PREFIX)]
    while sum(len(request.cookies[name]) for name in earlier) > MAX_BYTES:
        _delete_cookie(earlier.pop(0))  # browsers send the oldest first
    _set_cookie(_cookie_name(state), encrypt(json.dumps([purpose, state, kept])), LIFETIME)
    return state


def finish(purpose: str, state: str) -> dict[str, Any]:
    """Return what `read` does, and have the browser forget it."""
    kept = read(purpose, state)
    _delete_cookie(_cookie_name(state))
    return kept


def read(purpose: str, state: str) -> dict[str, Any]:
    """Return what `begin` has kept for this purpose and state, or raise `StateLost`."""
    try:
        stored = json.loads(decrypt(request.cookies.get(_cookie_name(state), ""), LIFETIME))
        stored_purpose, stored_state, kept = stored
    except (InvalidToken, ValueError):
        raise StateLost from None
    if stored_purpose != purpose or stored_state != state:
        raise StateLost
    return dict(kept)


def to_provider(callback: str, url_for_attempt: Callable[[Attempt], str], **kept: Any) -> Response:
    """Begin an OAuth sign-in that comes back to the URL `callback`.

    Give each provider a callback of its own, or one could have another's code sent to it.
    """
    count_visit()
    nonce = new_token()
    verifier = new_token()
    state = begin(callback, nonce=nonce, verifier=verifier, **kept)
    if database := databases.present():  # the provider knows only the main host's callback
        state += f".{database.slug}"
    return leave_for(url_for_attempt(Attempt(callback, state, nonce, verifier)))


def from_provider(callback: str) -> tuple[Attempt, dict[str, Any]]:
    """Return the attempt that `to_provider` has begun, and the values that it has kept."""
    state = request.args.get("state", "")
    kept = finish(callback, state.partition(".")[0])
    attempt = Attempt(callback, state, kept.pop("nonce"), kept.pop("verifier"))
    return attempt, kept


def authorization_code() -> str:
    """Return the code that the provider has sent the browser back with, or refuse."""
    count_visit()
    code = request.args.get("code", "")
    if 0 < len(code) <= MAX_CODE_LENGTH:
        return code
    error = re.sub(r"[^a-z_]", "", request.args.get("error", ""))[:40]
    if error:
        raise Refusal(_("The provider did not sign you in (%(error)s).", error=error))
    raise Refusal(_("The provider did not sign you in (no reason given)."))


def leave_for(url: str) -> Response:
    """Return a page that moves on to another site by itself.

    It stands in for a redirect, which the content security policy forbids after a form.
    """
    page = render_template("auth/leaving.html", url=url, host=urlsplit(url).hostname)
    return make_response(page, {"Refresh": f"0; url={url}"})


def count_visit() -> None:
    """Count a step to a provider, or back from one, against the client's limit."""
    rate_limits.PROVIDER_VISITS_BY_CLIENT.hit(rate_limits.network_of(request.remote_addr))


def _cookie_name(state: str) -> str:
    return COOKIE_PREFIX + state[:10]


def _delete_cookie(name: str) -> None:
    _set_cookie(name, "", timedelta(0))


def _set_cookie(name: str, value: str, max_age: timedelta) -> None:
    @after_this_request
    def add(response: Response) -> Response:
        secure = current_app.config["SESSION_COOKIE_SECURE"]
        response.set_cookie(name, value, max_age, secure=secure, httponly=True, samesite="Lax")
        return response
