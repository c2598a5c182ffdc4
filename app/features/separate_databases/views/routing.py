"""Chooses the request's database, before any row is read.

An organization's subdomain is to its database what the main host is to the main one. At the main
host, a browser's request for it is sent on there. A program follows no redirect and has no cookie,
so its request is served where it arrives.
"""

import re
from contextlib import ExitStack
from urllib.parse import urlsplit

from flask import Flask, Response, abort, current_app, g, redirect, request, url_for
from flask.typing import ResponseReturnValue

from app.features.separate_databases import settings
from app.features.separate_databases.services import finding
from app.models import databases, db
from app.models.databases import Database
from app.tenancy import current_caller
from app.tenancy.access import area_of, is_api_request, is_static
from app.tenancy.hosts import normalize
from app.web import hosts, security

NEED_NO_DATABASE = ("home.healthz", "home.readyz")
# What `redirect_state.to_provider` has a provider send back to the main host.
STATE_WITH_SLUG = re.compile(r"[\w-]{43}\.(?P<slug>[a-z0-9-]+)", re.ASCII)


def add_to_app(app: Flask) -> None:
    app.after_request(_let_forms_lead_to_other_databases)
    app.teardown_appcontext(_leave)


def serve_from(database: Database) -> None:
    """Work in this database for the rest of the request."""
    db.session.close()
    g.request_database = database
    g.using_database = ExitStack()
    g.using_database.enter_context(databases.using(database))


@hosts.before_admitting
def _choose_database() -> ResponseReturnValue | None:
    if request.endpoint in NEED_NO_DATABASE or not settings.is_in_use():
        return None
    if request.url_rule and is_static(current_app, request.url_rule):
        return None
    if request.path == "/tls/ask":
        return _on_own_hostname(normalize(request.args.get("domain", "")) or "")
    host = hosts.other_host_name()
    if host is None:
        return None if area_of(request.path) else _on_main_host()
    slug, _dot, parent = host.partition(".")
    if parent == current_app.config["TENANT_DOMAIN"]:
        return _on_subdomain(slug)
    return _on_own_hostname(host)


def _on_own_hostname(name: str) -> ResponseReturnValue | None:
    organization_id = finding.organization_with("hostnames", name)
    if organization_id and (database := finding.of_organization(organization_id)):
        serve_from(database)
    return None


def _on_subdomain(slug: str) -> ResponseReturnValue | None:
    database = finding.of_slug(slug)
    if database is None:
        return None
    if slug != database.slug:
        return _send_to(database.base_url)
    serve_from(database)
    hosts.count_as_main_host()

    if area_of(request.path) or request.endpoint == "signup.index":
        return _send_to(current_app.config["BASE_URL"])
    if request.endpoint == "organizations.new":
        return redirect(url_for("separate_databases.new_organization"))
    arguments = request.view_args or {}
    if arguments.get("organization_id", database.organization_id) != database.organization_id:
        abort(404)

    caller = current_caller()
    if caller.slug and f"/organizations/{caller.slug}" not in request.path:  # such as /members
        caller.slug = slug
        if request.method in ("GET", "HEAD"):
            return redirect(hosts.with_query(f"/organizations/{slug}{request.path}".rstrip("/")))
    return None


def _on_main_host() -> ResponseReturnValue | None:
    is_program = is_api_request() or "Authorization" in request.headers
    if database := _named_in_path():
        if request.method in ("GET", "HEAD") and not is_program:
            return _send_to(database.base_url)
        serve_from(database)
    elif is_program:
        token = request.headers.get("Authorization", "").partition(" ")[2].strip()
        if token and (database := finding.of_token(token)):
            serve_from(database)
    elif database := _named_in_query():
        return _send_to(database.base_url)
    return None


def _named_in_path() -> Database | None:
    if slug := current_caller().slug:
        return finding.of_slug(slug)
    organization_id = (request.view_args or {}).get("organization_id")
    return finding.of_organization(organization_id) if organization_id else None


def _named_in_query() -> Database | None:
    if token := request.args.get("token"):
        return finding.of_token(token)
    state = STATE_WITH_SLUG.fullmatch(request.args.get("state", ""))
    is_from_provider = "code" in request.args or "error" in request.args
    return finding.of_slug(state["slug"]) if state and is_from_provider else None


def _send_to(origin: str) -> ResponseReturnValue:
    """The redirect is not permanent, since the organization may move again."""
    return redirect(origin + hosts.with_query(request.path))


def _let_forms_lead_to_other_databases(response: Response) -> Response:
    """Widen the content security policy, which holds for each redirect that follows a form."""
    if settings.is_in_use() or current_app.config["SEPARATE_DATABASES"]:
        main = urlsplit(current_app.config["BASE_URL"])
        ours = f"form-action 'self' {main.scheme}://{main.netloc} {finding.origin_of('*')}"
        policy = security.policy(current_app).replace("form-action 'self'", ours)
        response.headers.setdefault("Content-Security-Policy", policy)
    return response


def _leave(error: BaseException | None) -> None:
    if entered := g.pop("using_database", None):
        with entered:
            db.session.close()  # discards whatever the view did not commit
