"""Flask, with routes that follow the host, and quicker ways through what each page does most."""

from collections.abc import MutableMapping
from functools import cached_property
from typing import Any
from wsgiref.types import WSGIEnvironment

from flask import Flask, Request, Response, g, has_request_context, request
from flask.ctx import AppContext, RequestContext
from flask.sessions import SecureCookieSessionInterface, SessionMixin
from flask.templating import Environment
from werkzeug.exceptions import BadHost
from werkzeug.routing import MapAdapter, Rule

from app.tenancy.access import SLUG_ARGUMENT
from app.web import hosts, lifetime, static_files

NONE_YET = "", ""  # a static file's fingerprint, and its URL


class Templates(Environment):
    def make_globals(self, d: MutableMapping[str, Any] | None) -> MutableMapping[str, Any]:
        """Jinja would wrap them in a ChainMap, which is slow to copy for each import."""
        return super().make_globals(d) if d else self.globals


class Cookies(SecureCookieSessionInterface):
    def get_signing_serializer(self, app: Flask) -> Any:
        """Flask would build one to read each cookie, and another to write it."""
        keys = app.secret_key, *(app.config["SECRET_KEY_FALLBACKS"] or ())
        known = app.extensions.setdefault("cookie_serializers", {})
        if keys not in known:
            known[keys] = super().get_signing_serializer(app)
        return known[keys]

    def save_session(self, app: Flask, session: SessionMixin, response: Response) -> None:
        # "Vary: Cookie" would undo the caching.
        if "immutable" not in response.headers.get("Cache-Control", ""):
            super().save_session(app, session, response)


class App(Flask):
    jinja_environment = Templates
    jinja_options = {"cache_size": -1}  # all of them, in a plain dict  # noqa: RUF012
    session_interface = Cookies()

    def app_context(self) -> AppContext:
        return lifetime.OwnAppContext(self)

    def request_context(self, environ: WSGIEnvironment) -> RequestContext:
        return lifetime.OwnRequestContext(self, environ)

    def create_url_adapter(self, request: Request | None) -> MapAdapter | None:
        try:
            adapter = super().create_url_adapter(request)
        except (BadHost, UnicodeError):  # no name at all, but its error page needs URLs too
            return self.url_map.bind("invalid", path_info=request.path if request else None)
        if adapter and request and hosts.own_host_of(self, request) is not None:
            adapter.path_info = hosts.routing(self).routed(adapter, adapter.path_info)
        return adapter

    def url_for(self, /, endpoint: str, **values: Any) -> str:
        if not has_request_context():
            return super().url_for(endpoint, **values)
        current: Request = request._get_current_object()  # type: ignore[attr-defined]
        if "_anchor" in values:  # flask.url_for passes every option, given or not
            values = {k: v for k, v in values.items() if v is not None or not k.startswith("_")}
        if endpoint[:1] == ".":
            endpoint = f"{current.blueprint or ''}{endpoint}".lstrip(".")
        if endpoint.endswith("static") and "filename" in values:
            return self._static_url(endpoint, values)
        url = self._plain_url(current, endpoint, values) or super().url_for(endpoint, **values)
        is_elsewhere = hosts.own_host_of(self, current) is not None
        return hosts.routing(self).localize(endpoint, url) if is_elsewhere else url

    def _static_url(self, endpoint: str, values: dict[str, Any]) -> str:
        """In production, files do not change under a running process."""
        key = request.root_path, endpoint, values["filename"]
        known: dict[object, tuple[str, str]] = self.extensions.setdefault("static_urls", {})
        seen, url = known.get(key, NONE_YET) if len(values) == 1 else NONE_YET
        if seen and self.config["APP_ENV"] == "production":
            return url
        version = static_files.fingerprint(self, endpoint, values["filename"])
        if not version or version != seen:
            versioned: dict[str, Any] = {"v": version} | values
            url = super().url_for(endpoint, **versioned)
        if version and len(values) == 1:
            known[key] = version, url
        return url

    def _plain_url(self, current: Request, endpoint: str, values: dict[str, Any]) -> str | None:
        """The usual case, without Flask's search: one rule, and just the values that it takes."""
        rule = self._plain_rules.get(endpoint)
        if rule is None or current.root_path or None in values.values():
            return None
        lacks_slug = SLUG_ARGUMENT in rule.arguments and SLUG_ARGUMENT not in values
        if lacks_slug and (organization := g.get("organization")):
            values = values | {SLUG_ARGUMENT: organization.slug}
        built = rule.build(values, False) if values.keys() == rule.arguments else None
        return built[1] if built else None

    @cached_property
    def _plain_rules(self) -> dict[str, Rule]:
        if sum(map(len, self.url_default_functions.values())) > 1:  # more than the gate's own
            return {}
        rules = {name: list(self.url_map.iter_rules(name)) for name in self.view_functions}
        return {
            name: rule
            for name, (rule, *others) in rules.items()
            if not (others or rule.defaults or rule.subdomain or rule.websocket)
        }
