"""Those who send the check's requests, and what their browsers hold."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple, cast
from uuid import UUID

from flask import Flask
from flask.sessions import SecureCookieSessionInterface
from itsdangerous import URLSafeTimedSerializer

# Any request may leave these in the session, so they say nothing about one view.
ROUTINE_SESSION_KEYS = ("_flashes", "last_organization")


class Caller(NamedTuple):
    """Someone who sends requests. A page reads the cookies, and a JSON endpoint the headers."""

    name: str  # What the report calls them.
    cookies: dict[str, str]
    headers: dict[str, str]
    user_id: UUID | None = None
    # The headers with which they call a tool, for each of their organizations, by its marker.
    connections: Mapping[str, dict[str, str]] = MappingProxyType({})

    def at_tools_of(self, marker: str) -> "Caller":
        """A tool's URL names no organization, so a stranger to this one calls from their own."""
        own = next(iter(self.connections.values()), self.headers)
        return self._replace(headers=self.connections.get(marker, own))


class SharedBrowser:
    """The browser of the owner of both organizations.

    It collects what their pages put in the session and in cookies. Opening our pages with all of
    that shows whether one organization's values reach the other's pages.
    """

    def __init__(self, app: Flask, owner: Caller) -> None:
        self.app = app
        self.owner = owner
        self.blueprints_by_session_key: dict[str, str] = {}  # Which blueprint has set each key.
        self._cookies: dict[str, str] = {}
        self._session: dict[str, object] = {}

    def collect(self, cookies: dict[str, str], blueprint: str) -> None:
        """Keep the cookies and session values that one of this blueprint's views has set."""
        self._cookies |= {name: value for name, value in cookies.items() if value}
        from_signing_in = read_session(self.app, self.owner.cookies)
        for key, value in read_session(self.app, cookies).items():
            if key not in from_signing_in:
                self._session[key] = value
                self.blueprints_by_session_key[key] = blueprint

    def as_caller(self) -> Caller:
        """Return the owner, still signed in, with all that has been collected."""
        session = self._session | read_session(self.app, self.owner.cookies)
        cookies = dict(self._cookies)
        cookies[self.app.config["SESSION_COOKIE_NAME"]] = _serializer(self.app).dumps(session)
        return self.owner._replace(cookies=cookies)


def read_session(app: Flask, cookies: dict[str, str]) -> dict[str, object]:
    """Return the values in the session cookie, without those that any request may leave there."""
    cookie = cookies.get(app.config["SESSION_COOKIE_NAME"])
    session = _serializer(app).loads(cookie) if cookie else {}
    return {key: value for key, value in session.items() if key not in ROUTINE_SESSION_KEYS}


def _serializer(app: Flask) -> URLSafeTimedSerializer:
    interface = cast(SecureCookieSessionInterface, app.session_interface)
    # It is None only for an app without a secret key, which would not have started.
    return cast(URLSafeTimedSerializer, interface.get_signing_serializer(app))
