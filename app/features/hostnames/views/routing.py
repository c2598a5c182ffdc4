"""Serves an organization on its own host, with views that know nothing of that.

On such a host, /members is routed as /organizations/<slug>/members, and `url_for` takes the prefix
off again. Every page that is not that organization's stays on the main host.
"""

from typing import Self

from flask import Flask, Request, Response, abort, current_app, redirect, request, session
from flask.typing import ResponseReturnValue
from flask_login import current_user
from werkzeug.exceptions import MethodNotAllowed, NotFound
from werkzeug.routing import MapAdapter, RequestRedirect

from app.domain.errors import Missing
from app.features.hostnames.services import resolution
from app.i18n import _
from app.models import databases
from app.tenancy import current_caller, current_workspaces, hosts
from app.tenancy.access import is_api_request, is_static
from app.web import redirect_state, security
from app.web.hosts import OtherHost, other_host, register_other_host, with_query

# Stands in for the slug while a URL is matched, which is before the database can be asked.
PLACEHOLDER_SLUG = "_"

# With one of these permissions, someone who has caught a session on a custom hostname could get
# access that outlives it, or take all of the organization's data.
LASTING_PERMISSIONS = frozenset(
    {"keys:manage", "members:assign", "members:invite", "org:export", "roles:manage"}
)


class UnknownHost(Missing):
    description = _("There is no workspace at this address.")


class OrganizationHost(OtherHost):
    """Any host that is not one of the app's own. `admit` finds out whose it is, if anyone's."""

    slug: str | None = None  # its organization's, once `admit` has let in a request for its page

    @classmethod
    def of_request(cls, app: Flask, request: Request) -> Self | None:
        if not app.config["TENANT_DOMAIN"]:
            return None
        # What is no valid name may be an IPv6 address, as in "[::1]:8000".
        name = hosts.normalize(request.host) or request.host.rpartition(":")[0].strip("[]")
        return None if hosts.is_ours(name, app) else cls(name)

    def path_to_match(self, routes: MapAdapter, path: str) -> str:
        """Take the path for one of the organization's pages if there is such a page."""
        inside = f"/organizations/{PLACEHOLDER_SLUG}" + ("" if path == "/" else path)
        try:
            routes.match(inside)
        except NotFound:
            return path
        except (MethodNotAllowed, RequestRedirect):
            pass  # the page exists, and Flask will raise the same again
        return inside

    def localize_url(self, endpoint: str, url: str) -> str:
        """Shorten the URL of a page that is served here, and point any other at the main host."""
        if _is_on_every_host(endpoint):
            return url
        path = url.removeprefix(f"{request.scheme}://{request.host}")
        origin = url.removesuffix(path)  # empty, unless an absolute URL was asked for
        if short_path := self._without_prefix(path):
            return origin + short_path
        return _main_origin() + path

    def admit(self) -> ResponseReturnValue | None:
        """Let in only requests for this host's organization, and tell the gate which that is."""
        if request.endpoint and _is_on_every_host(request.endpoint):
            return None
        if current_user.is_authenticated:
            current_workspaces()  # this loads the organization, which spares `resolve` a query
        organization = resolution.resolve(self.name)
        if organization is None:
            raise UnknownHost
        if is_api_request():  # a key that is sent here passes through the customer's DNS
            abort(421, f"The API is at {_main_origin()}.")

        caller = current_caller()
        if not caller.slug:  # it is no organization's page
            return None if request.url_rule is None else self._send_to_main_host()
        if caller.slug.lower() not in (PLACEHOLDER_SLUG, organization.slug):
            abort(404)
        caller.slug = organization.slug
        self.slug = organization.slug

        is_custom_hostname = self.name != resolution.subdomain_of(organization)
        if is_custom_hostname and _page_gives_lasting_access():
            return self._send_to_main_host()
        return None

    def redirect_to_sign_in(self, destination: str | None) -> ResponseReturnValue:
        """Send the browser to the main host, from which views/handoff.py brings it back."""
        state = redirect_state.begin(self.name, next=security.local_path(destination))
        values = {"organization_slug": current_caller().slug, "host": self.name, "state": state}
        # Not with `url_for`, which would make it a path on this host.
        path = current_app.url_map.bind("").build("departures.depart", values)
        return redirect(_main_origin() + path)

    def url_on_main_host(self, path: str | None = None) -> str:
        path = path or with_query(request.path)
        if self.slug and not path.startswith("/organizations/"):
            path = f"/organizations/{self.slug}{path}"
        return _main_origin() + path

    def _send_to_main_host(self) -> ResponseReturnValue:
        if request.method not in ("GET", "HEAD"):
            abort(404)
        return redirect(self.url_on_main_host())

    def _without_prefix(self, path: str) -> str | None:
        """Take /organizations/<slug> off the path. Returns None if it does not start so.

        A page that has just changed the slug gets None too, rightly, as this host may be gone.
        """
        prefix = f"/organizations/{self.slug or PLACEHOLDER_SLUG}"
        if not path.startswith(prefix):
            return None
        rest = path.removeprefix(prefix)
        if rest.startswith("/"):
            return rest
        if rest == "" or rest.startswith(("?", "#")):
            return f"/{rest}"
        return None  # the slug is a longer one that starts with ours


def add_to_app(app: Flask) -> None:
    register_other_host(app, OrganizationHost)
    app.after_request(_let_forms_lead_to_main_host)


def _let_forms_lead_to_main_host(response: Response) -> Response:
    """Widen the content security policy, since a form here may redirect to the main host."""
    if other_host() is None:
        return response
    main = _main_origin()
    policy = security.policy(current_app).replace(
        "form-action 'self'", f"form-action 'self' {main}"
    )
    response.headers.setdefault("Content-Security-Policy", policy)
    # This host's cookie does not go there, so its messages would show up later, on the wrong page.
    if (response.location or "").startswith(f"{main}/") and "_flashes" in session:
        del session["_flashes"]
    return response


def _page_gives_lasting_access() -> bool:
    marks = vars(current_app.view_functions[str(request.endpoint)])
    if "not_on_untrusted_hosts" in marks:
        return True
    permissions = marks["access"].permissions
    return bool(permissions) and LASTING_PERMISSIONS.issuperset(permissions)


def _is_on_every_host(endpoint: str) -> bool:
    if hasattr(current_app.view_functions[endpoint], "on_any_host"):
        return True
    rule = next(current_app.url_map.iter_rules(endpoint))
    return is_static(current_app, rule)


def _main_origin() -> str:
    return databases.base_url()
