"""An operator's way into a workspace from the console, and out again."""

from flask import Blueprint, redirect, request, url_for
from flask.typing import ResponseReturnValue

from app.domain.operators import support_sessions
from app.tenancy import public
from app.web.console import SUPPORT_COOKIE, support_has_ended, with_cookie
from app.web.forms import argument

bp = Blueprint("support", __name__, url_prefix="/support")


@bp.get("/enter")
@public
def enter() -> ResponseReturnValue:
    organization, token = support_sessions.enter(argument("token"))
    dashboard = url_for("dashboard.index", organization_slug=organization.slug)
    return with_cookie(redirect(dashboard), SUPPORT_COOKIE, token)


@bp.post("/leave")
@public
def leave() -> ResponseReturnValue:
    if visit := support_sessions.resume(
        request.cookies.get(SUPPORT_COOKIE, ""), request.remote_addr
    ):
        support_sessions.end(visit)
    return support_has_ended(200)
