"""Takes a signed-in browser from the main host to an organization's own, and answers Caddy.

A browser that has no session on an organization's host is sent to `depart`, on the main host. Once
the gate has let it in there, it comes back to `arrive` with a token, and gets its session.
"""

from flask import Blueprint, abort, redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from app.domain.errors import Refusal
from app.features.hostnames.models import Hostname
from app.features.hostnames.services import handoffs, resolution
from app.tenancy import (
    any_member,
    checked_with,
    current_actor,
    current_organization,
    for_guests,
    hosts,
    organization_blueprint,
    public,
)
from app.tenancy.access import on_any_host
from app.web import authentication, redirect_state, session_cookie
from app.web.forms import argument
from app.web.hosts import other_host, other_host_name
from app.web.security import local_path

departures = organization_blueprint("departures", __name__)
arrivals = Blueprint("arrivals", __name__)


@departures.get("/auth/handoff")
@any_member
@for_guests
@checked_with(state="sample")
def depart() -> ResponseReturnValue:
    """Issue the token. The gate has just made every check that the other host will rely on."""
    if other_host() or not current_actor().is_customer:
        abort(404)
    organization = current_organization()
    host = hosts.normalize(argument("host") or resolution.subdomain_of(organization) or "")
    if not host or resolution.resolve(host) != organization:
        abort(404)
    token = handoffs.issue(authentication.current_session(), host, argument("state"))
    arrival = resolution.url_of(host) + url_for("arrivals.arrive", token=token)
    return redirect_state.leave_for(arrival)


@arrivals.get("/auth/arrive")
@public
@on_any_host
def arrive() -> ResponseReturnValue:
    host = other_host_name()
    if not host:
        abort(404)
    token = argument("token")
    try:
        kept = redirect_state.finish(host, handoffs.state_of(token))
        organization_id, session_token = handoffs.redeem(token, host, authentication.client())
    except Refusal:
        return render_template("hostnames/handoff_failed.html"), 410
    session_cookie.store_confined_token(organization_id, session_token)
    return redirect(local_path(kept["next"]) or "/")


@arrivals.get("/tls/ask")
@public
@on_any_host
@checked_with(domain=Hostname.name)
def ask() -> ResponseReturnValue:
    """Tell Caddy whether it may get a certificate for a name."""
    name = hosts.normalize(argument("domain"))
    if name and (hosts.is_ours(name) or resolution.resolve(name)):
        return "yes", 200
    return "no", 404
