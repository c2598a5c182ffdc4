"""The pages for signing in with Google or GitHub, and for linking them to an account."""

from functools import partial
from typing import Any

from flask import Blueprint, abort, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from app.domain import mail
from app.domain.errors import Refusal
from app.domain.onboarding import social
from app.i18n import _
from app.tenancy import public, signed_in
from app.web import authentication, redirect_state
from app.web.authentication import client, recently_authenticated, signed_in_user, user_if_signed_in
from app.web.forms import Form, done

bp = Blueprint("social", __name__)

SERVICE = f"<any({', '.join(social.SERVICES)}):service>"


@bp.before_request
def _only_if_configured() -> None:
    if (request.view_args or {})["service"] not in social.available():
        abort(404)


@bp.get(f"/auth/{SERVICE}")
@public
def start(service: str) -> ResponseReturnValue:
    return _go_to(service, next=authentication.destination())


@bp.get(f"/auth/{SERVICE}/callback")
@public
def callback(service: str) -> ResponseReturnValue:
    """Finish what `start` or `link` has begun."""
    attempt, kept = redirect_state.from_provider(_callback_url(service))
    if kept.get("next"):  # so that a refusal from here on does not lose it
        authentication.return_later(kept["next"])
    identity = social.identify(service, attempt, redirect_state.authorization_code())
    user = user_if_signed_in()
    if "linking" not in kept:
        if database := social.database_elsewhere(service, identity):
            return redirect(
                database.base_url + url_for(".start", service=service, next=kept["next"])
            )
        user = social.sign_in(service, identity, user, client())
        return authentication.sign_in(user, kept["next"])
    if user is None or str(user.id) != kept["linking"]:
        raise redirect_state.StateLost
    social.link(user, service, identity, client())
    label = social.SERVICES[service]
    return done(_("You can now sign in with %(service)s.", service=label), "account.index")


@bp.route(f"/account/{SERVICE}/link", methods=["GET", "POST"])
@signed_in
@recently_authenticated
def link(service: str) -> ResponseReturnValue:
    form = Form()
    if form.submitted():
        return _go_to(service, linking=str(signed_in_user().id))
    return render_template("social/link.html", form=form, label=social.SERVICES[service])


@bp.route(f"/account/{SERVICE}/unlink", methods=["GET", "POST"])
@signed_in
@recently_authenticated
def unlink(service: str) -> ResponseReturnValue:
    label = social.SERVICES[service]
    form = Form()
    if form.submitted():
        social.unlink(signed_in_user(), service, client())
        return done(_("%(service)s has been unlinked.", service=label), "account.index")
    return render_template("social/unlink.html", form=form, label=label)


@bp.errorhandler(Refusal)
def explain(refusal: Refusal) -> ResponseReturnValue:
    flash(refusal.message, "danger")
    if user_if_signed_in():
        return redirect(url_for("account.index"))
    return redirect(url_for("auth.signin", next=authentication.destination()))


def _go_to(service: str, **kept: Any) -> ResponseReturnValue:
    url_for_attempt = partial(social.authorization_url, service)
    return redirect_state.to_provider(_callback_url(service), url_for_attempt, **kept)


def _callback_url(service: str) -> str:
    return mail.main_link("social.callback", service=service)
