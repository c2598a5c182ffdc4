"""The pages that belong to nobody: the landing page, the theme switch and the health check."""

from datetime import timedelta

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from app.tenancy import public
from app.tenancy.access import on_any_host
from app.web.security import local_path

bp = Blueprint("home", __name__)


@bp.get("/")
@public
def index() -> ResponseReturnValue:
    return render_template("home/index.html")


@bp.post("/theme")
@public
@on_any_host
def theme() -> ResponseReturnValue:
    response = redirect(local_path(request.form.get("next")) or url_for(".index"))
    if (choice := request.form.get("theme", "")) in ("light", "dark"):
        response.set_cookie("theme", choice, timedelta(days=365), httponly=True, samesite="Lax")
    else:
        response.delete_cookie("theme")
    return response


@bp.get("/healthz")
@public
@on_any_host
def healthz() -> ResponseReturnValue:
    return {"status": "ok"}
