"""The pages for signing in and out, for the second factor, and for confirming a change."""

from flask import Blueprint, current_app, flash, redirect, render_template, url_for
from flask.typing import ResponseReturnValue
from wtforms import EmailField, PasswordField, StringField
from wtforms.validators import InputRequired, Length

from app.domain.accounts import passwords, pending_sign_ins
from app.domain.errors import DeadLink
from app.domain.text import clean_email
from app.i18n import _
from app.models import databases
from app.tenancy import public, signed_in
from app.tenancy.access import on_any_host
from app.web import authentication, session_cookie
from app.web.authentication import client, signed_in_user
from app.web.forms import Form, rule
from app.web.hosts import other_host

bp = Blueprint("auth", __name__, url_prefix="/auth")


class SignInForm(Form):
    email = EmailField(_("Email"), [rule(clean_email, required=True)])
    password = PasswordField(_("Password"), [InputRequired(_("Enter your password."))])


class CodeForm(Form):
    code = StringField(_("Code"), [InputRequired(_("Enter a code.")), Length(max=100)])


class ConfirmForm(Form):
    password = PasswordField(_("Password"), [InputRequired(_("Enter your password."))])


@bp.route("/signin", methods=["GET", "POST"])
@public
def signin() -> ResponseReturnValue:
    form = SignInForm()
    if form.submitted():
        with form.showing_refusals():
            user = passwords.authenticate(form.text_of("email"), form.text_of("password"), client())
            return authentication.sign_in(user)
    return render_template("auth/signin.html", form=form)


@bp.route("/two-factor", methods=["GET", "POST"])
@public
def second_factor() -> ResponseReturnValue:
    form = CodeForm()
    token = authentication.second_factor_token()
    confined_to = pending_sign_ins.confined_to(token)
    if form.submitted():
        with form.showing_refusals():
            user = pending_sign_ins.finish(token, form.text_of("code"), client())
            return authentication.start_session(user, confined_to=confined_to)
    return render_template("auth/second_factor.html", form=form)


@bp.post("/signout")
@public
@on_any_host
def signout() -> ResponseReturnValue:
    authentication.sign_out()
    return redirect(_after_sign_out())


@bp.get("/signout/again")
@public
@on_any_host
def ask_to_sign_out() -> ResponseReturnValue:
    """Offer the sign-out button again, after one was pressed with an outdated CSRF token."""
    if not session_cookie.all_tokens():
        return redirect(_after_sign_out())
    return render_template("auth/signout.html", form=Form())


@bp.route("/confirm", methods=["GET", "POST"])
@signed_in
def confirm() -> ResponseReturnValue:
    form = ConfirmForm()
    if form.submitted():
        with form.showing_refusals():
            passwords.check(signed_in_user(), form.text_of("password"), client())
            authentication.renew_token(is_authenticated=True)
            return redirect(authentication.destination() or url_for("account.index"))
    has_password = passwords.is_set(signed_in_user())
    return render_template("auth/confirm.html", form=form, has_password=has_password)


@bp.errorhandler(DeadLink)
def start_again(error: DeadLink) -> ResponseReturnValue:
    flash(_("That sign-in has expired. Start again."), "warning")
    return redirect(url_for(".signin"))


def _after_sign_out() -> str:
    path: str = current_app.config["AFTER_SIGNOUT_PATH"]
    if not path:
        return url_for("home.index")
    if other_host():  # it does not serve the main host's pages
        return databases.base_url() + path
    return path
