"""Which host a request is on. It is always the main one, unless a feature brings a `Routing`."""

from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import quote

from flask import Flask, Request, current_app, request
from flask.typing import ResponseReturnValue
from werkzeug.routing import MapAdapter

from app.tenancy.caller import current_caller


class Routing(NamedTuple):
    """How to serve an organization on a host of its own. The first says if this is one."""

    own_host_of: Callable[[Flask, Request], str | None]
    routed: Callable[[MapAdapter, str], str]  # the path that one there stands for
    localize: Callable[[str, str], str]  # what an endpoint's URL becomes there
    admit: Callable[[], ResponseReturnValue | None]  # runs before the gate
    sign_in: Callable[[str | None], ResponseReturnValue]  # and then come back to this path


def init_app(app: Flask) -> None:
    app.before_request(lambda: routing().admit() if own_host() is not None else None)
    app.jinja_env.globals["own_host"] = own_host


def route_with(app: Flask, routing: Routing) -> None:
    app.extensions["host_routing"] = routing


def routing(app: Flask = current_app) -> Routing:
    """For a request that is on an organization's own host."""
    found: Routing = app.extensions["host_routing"]
    return found


def own_host() -> str | None:
    """The request's host if it could be an organization's own. None on the main host."""
    return own_host_of(current_app, request)


def own_host_of(app: Flask, request: Request) -> str | None:
    found: Routing | None = app.extensions.get("host_routing")
    return found.own_host_of(app, request) if found else None


def on_main_host(url: str | None = None) -> str:
    """The URL of a page of this host, by default the one that is asked for, on the main host."""
    path, slug = url or with_query(request.path), current_caller().host_slug
    if slug and not path.startswith("/organizations/"):
        path = f"/organizations/{slug}{path}"
    return str(current_app.config["BASE_URL"]) + path


def with_query(path: str) -> str:
    query = quote(request.query_string, safe="%&=+")
    return quote(path) + (f"?{query}" if query else "")
