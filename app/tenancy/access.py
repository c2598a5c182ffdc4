"""Every route says who may use it, with one of these decorators. The gate does the enforcing."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from inspect import unwrap
from typing import Any, Literal, TypeVar

from flask import Blueprint, Flask, current_app, request
from flask_login import login_required
from werkzeug.routing import Rule

from app.tenancy.permissions import PERMISSION_NAMES, Role

View = TypeVar("View", bound=Callable[..., Any])

SLUG_ARGUMENT = "organization_slug"
PREFIX = f"/organizations/<{SLUG_ARGUMENT}>"
API_PREFIX = "/api/v1"

# Every view that Flask-Login has wrapped runs this same code object.
_LOGIN_REQUIRED = login_required(print).__code__


@dataclass(frozen=True)
class Area:
    """A part of the site whose callers are not users, and sign in by a way of its own.

    Each of its routes is `@public`, or `guarded_by` a function. Its pages are in English.
    """

    prefix: str  # its URLs are those below this path
    declared_with: str  # what a route is told that it needs, if it is declared wrongly
    error_template: str  # for an error, once the guard has set `current_caller().area_actor`


_AREAS: list[Area] = []


@dataclass(frozen=True)
class Access:
    """Who may use a route. A decorator stores it on the view."""

    who: Literal["anyone", "caller", "user", "visitor", "member", "area"]
    # A member needs any one of these; none means that every member may.
    permissions: tuple[str, ...] = ()
    area: Area | None = None
    guard: Callable[[], None] | None = None


class AccessError(Exception):
    """A route's access is missing or wrong, so the app will not start."""


def organization_blueprint(name: str, import_name: str, path: str = "") -> Blueprint:
    """Make a blueprint under /organizations/<slug>. Its views run in that organization's scope."""
    return Blueprint(name, import_name, url_prefix=PREFIX + path)


def public(view: View) -> View:
    """Let anyone in, on a route outside an organization."""
    return _declare(view, Access("anyone"))


def any_caller(view: View) -> View:
    """Let in any user, or an organization's service account, outside an organization."""
    return _declare(view, Access("caller"))


def signed_in(view: View) -> View:
    """Let in any user, on a route outside an organization."""
    return _declare(view, Access("user"))


def any_visitor(view: View) -> View:
    """Let anyone into an organization's page. It runs in the scope, with no permission."""
    return _declare(view, Access("visitor"))


def any_member(view: View) -> View:
    """Let in every member of the organization, whatever their role, but no guest."""
    return _declare(view, Access("member"))


def requires(permission: str, *alternatives: str) -> Callable[[View], View]:
    """Let in members who hold this permission, or any one of the alternatives."""
    return lambda view: _declare(view, Access("member", (permission, *alternatives)))


def guarded_by(guard: Callable[[], None], area: Area) -> Callable[[View], View]:
    """Guard a view in an area. The gate calls `guard`, which raises to turn the caller away."""
    return lambda view: _declare(view, Access("area", area=area, guard=guard))


def for_guests(view: View) -> View:
    """Open a members' view to guests too. They still need its permission, if it has one."""
    vars(view)["for_guests"] = True
    return view


def for_delegates(view: View) -> View:
    """Open an `@any_caller` view to a program that acts for a user in one organization.

    The view must take its organizations from `current_workspaces()`, which has only that one.
    """
    vars(view)["for_delegates"] = True
    return view


def is_for_guests(view: object) -> bool:
    return hasattr(view, "for_guests")


def admits(view: Callable[..., Any], role: Role) -> bool:
    """Say whether the gate would let someone with this role into a members' view."""
    if role.is_guest and not is_for_guests(view):
        return False
    permissions = vars(view)["access"].permissions
    return not permissions or not role.permissions.isdisjoint(permissions)


def serves_file(view: View) -> View:
    """Mark a view that sends a file, so that an outsider gets a 404 rather than a redirect."""
    vars(view)["serves_file"] = True
    return view


def despite_sign_in_rules(view: View) -> View:
    """Open the view even to a member who lacks a required second factor or fails a sign-in rule."""
    vars(view)["despite_sign_in_rules"] = True
    return view


def despite_suspension(view: View) -> View:
    """Keep the view open to the members of a suspended organization."""
    vars(view)["despite_suspension"] = True
    return view


def on_any_host(view: View) -> View:
    """Serve a public view on other hosts too (app/web/hosts.py). It must take no credential."""
    vars(view)["on_any_host"] = True
    return view


def not_on_untrusted_hosts(view: View) -> View:
    """Keep the view off any host whose DNS a customer controls. It moves to the main host."""
    vars(view)["not_on_untrusted_hosts"] = True
    return view


def declare_access(app: Flask, declaration: Callable[[Any], Any], *names: str) -> None:
    """Declare the access of routes that you cannot decorate, such as an extension's.

    An example is `declare_access(app, signed_in, "their_blueprint")`. Each name is that of a
    blueprint or an endpoint, which the app must have by now.
    """
    for name in names:
        endpoints = [each for each in app.view_functions if f"{each}.".startswith(f"{name}.")]
        if not endpoints:
            raise AccessError(f"The app has no blueprint or endpoint named {name!r}.")
        for endpoint in endpoints:  # a copy, since the view may be a method, or another app's too
            view = app.view_functions[endpoint]
            app.view_functions[endpoint] = declaration(_copy_of(view))


def access_of(app: Flask, rule: Rule) -> Access:
    """Return the route's declared access. Raise if it has none, or one that cannot be enforced."""
    if is_static(app, rule):
        return Access("anyone")
    view = app.view_functions[rule.endpoint]
    access: Access | None = getattr(view, "access", None) or _from_flask_login(view)
    if access is None:
        choices = "@requires(...), @any_member, @any_visitor, @signed_in or @public"
        where = " to its class's `decorators`" if hasattr(view, "view_class") else ""
        raise AccessError(
            f"{rule.endpoint} ({rule.rule}) declares no access. Add {choices}{where}."
        )
    if fault := _fault_of(access, rule):
        raise AccessError(f"{rule.endpoint} ({rule.rule}) {fault}")
    return access


def check_routes(app: Flask) -> None:
    """Raise one error that lists every route whose access is missing or wrong."""
    faults = []
    for rule in app.url_map.iter_rules():
        try:
            access_of(app, rule)
        except AccessError as error:
            faults.append(str(error))
    if faults:
        raise AccessError("\n".join(faults))


def register_area(area: Area) -> None:
    _AREAS.append(area)


def area_of(path: str) -> Area | None:
    """Return the area that this path is in, if any."""
    for area in _AREAS:
        if f"{path}/".startswith(f"{area.prefix}/"):
            return area
    return None


def is_api_request() -> bool:
    """Say whether the request is for a JSON endpoint. Cookies never authenticate those."""
    return request.path.startswith(f"{API_PREFIX}/")


def is_for_visitors() -> bool:
    """Say whether the request is for an organization's public page."""
    view = current_app.view_functions.get(request.endpoint or "")
    return getattr(view, "access", None) == Access("visitor")


def is_static(app: Flask, rule: Rule) -> bool:
    """Say whether this is the route to the static files of the app or of a blueprint."""
    blueprint, _, name = rule.endpoint.rpartition(".")
    return name == "static" and app.blueprints.get(blueprint, app).has_static_folder


def _fault_of(access: Access, rule: Rule) -> str | None:
    """Say why the gate could not enforce this access on this route, if it could not."""
    if unknown := set(access.permissions) - PERMISSION_NAMES:
        return f"requires {min(unknown)!r}, which is not in the table: see permission()."
    area = area_of(rule.rule)
    if access.area and access.area != area:
        return f"needs {access.area.declared_with}, or neither."
    if area and access.who not in ("area", "anyone"):
        return f"needs {area.declared_with}, or neither."
    has_slug = SLUG_ARGUMENT in rule.arguments
    if access.who in ("member", "visitor"):
        if not has_slug:
            return f"is for {access.who}s, so it belongs in an organization_blueprint()."
    elif has_slug or rule.rule.removeprefix(API_PREFIX).startswith("/organizations/<"):
        return "is inside an organization, so it needs @requires(...), @any_member or @any_visitor."
    return None


def _declare(view: View, access: Access) -> View:
    if "access" in vars(view):
        raise AccessError(f"{view.__name__} declares its access twice; only one would count.")
    vars(view)["access"] = access
    return view


def _copy_of(view: Callable[..., Any]) -> Callable[..., Any]:
    return wraps(view)(lambda **values: current_app.ensure_sync(view)(**values))


def _from_flask_login(view: Callable[..., Any]) -> Access | None:
    """`@login_required` counts as `@signed_in`. It leaves no mark, so it is known by its code."""

    def is_its_wrapper(function: object) -> bool:
        return getattr(function, "__code__", None) is _LOGIN_REQUIRED

    return Access("user") if is_its_wrapper(unwrap(view, stop=is_its_wrapper)) else None
