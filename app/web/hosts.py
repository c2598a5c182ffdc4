"""Lets a feature serve an organization's pages on a host other than that of BASE_URL.

Without such a feature, every request counts as being on the main host and nothing here has any
effect. A feature subclasses `OtherHost` and calls `register_other_host`.

The core does not trust another host, since someone else may control its DNS. Nobody signs in or
confirms a sensitive change there, and a session counts only on the host that it was started for.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self
from urllib.parse import quote

from flask import Flask, Request, current_app, request
from flask.typing import ResponseReturnValue
from werkzeug.routing import MapAdapter


class OtherHost(ABC):
    """The host of one request that is not for the main host, and how to serve pages on it."""

    def __init__(self, name: str) -> None:
        self.name = name

    @classmethod
    @abstractmethod
    def of_request(cls, app: Flask, request: Request) -> Self | None:
        """Return the request's host, or None if it is the main one.

        It is called before the request has a context, so it cannot use the database.
        """

    @abstractmethod
    def path_to_match(self, routes: MapAdapter, path: str) -> str:
        """Return the path among the app's routes that a path on this host stands for."""

    @abstractmethod
    def localize_url(self, endpoint: str, url: str) -> str:
        """Return what a URL from `url_for` has to be in a page on this host."""

    @abstractmethod
    def admit(self) -> ResponseReturnValue | None:
        """Return None to let the request go on to the gate, or else answer it."""

    @abstractmethod
    def redirect_to_sign_in(self, destination: str | None) -> ResponseReturnValue:
        """Send the browser to get a session for this host, and then to `destination` on it."""

    @abstractmethod
    def url_on_main_host(self, path: str | None = None) -> str:
        """Return the main host's URL for a path on this host, by default the requested one."""


Hook = Callable[[], ResponseReturnValue | None]
_BEFORE_ADMITTING: list[Hook] = []


def init_app(app: Flask) -> None:
    for hook in [*_BEFORE_ADMITTING, _admit]:
        app.before_request(hook)
    app.jinja_env.globals["other_host"] = other_host


def register_other_host(app: Flask, host_class: type[OtherHost]) -> None:
    """Serve the app on other hosts too. An app has one such class at most."""
    app.extensions["other_host"] = host_class


def before_admitting(hook: Hook) -> Hook:
    """Register a function that runs before any row is read. It may answer the request."""
    _BEFORE_ADMITTING.append(hook)
    return hook


def count_as_main_host() -> None:
    """Trust the request's host from here on, because it is `databases.base_url()`."""
    request.environ["app.other_host"] = None


def other_host() -> OtherHost | None:
    """Return the present request's host, or None if it is the main one."""
    return other_host_of(current_app, request)


def other_host_of(app: Flask, request: Request) -> OtherHost | None:
    """Return a request's host, or None if it is the main one. This needs no context."""
    host_class: type[OtherHost] | None = app.extensions.get("other_host")
    if host_class is None:
        return None
    environ = request.environ  # it holds the answer, because `g` does not exist yet during routing
    if "app.other_host" not in environ:
        environ["app.other_host"] = host_class.of_request(app, request)
    host: OtherHost | None = environ["app.other_host"]
    return host


def other_host_name() -> str | None:
    host = other_host()
    return host.name if host else None


def path_to_match(app: Flask, request: Request, routes: MapAdapter) -> str:
    """Return the path by which to look the request up among the app's routes."""
    host = other_host_of(app, request)
    return host.path_to_match(routes, routes.path_info) if host else routes.path_info


def with_query(path: str) -> str:
    """Return the path with the present request's query string, quoted for use in a URL."""
    query = quote(request.query_string, safe="%&=+")
    return quote(path) + (f"?{query}" if query else "")


def _admit() -> ResponseReturnValue | None:
    host = other_host()
    return host.admit() if host else None
