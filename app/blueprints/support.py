"""An operator's way into a workspace from the console, and out again."""

from flask import Blueprint, make_response, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from app.domain import operators, support
from app.tenancy import public
from app.web.console import SUPPORT_COOKIE, with_cookie
from app.web.forms import argument

bp = Blueprint("support", __name__, url_prefix="/support")


@bp.get("/enter")
@public
def enter() -> ResponseReturnValue:
    organization, token = support.enter(argument("token"))
    dashboard = url_for("dashboard.index", organization_slug=organization.slug)
    return with_cookie(redirect(dashboard), SUPPORT_COOKIE, token)


@bp.post("/leave")
@public
def leave() -> ResponseReturnValue:
    if visit := support.resume(request.cookies.get(SUPPORT_COOKIE, ""), request.remote_addr):
        support.end(visit)
    page = render_template(
        "support/ended.html", console=operators.console_link("operator_organizations.index")
    )
    return with_cookie(make_response(page), SUPPORT_COOKIE, None)
