"""Signing up, in and out."""

from functools import partial

from flask import Blueprint, redirect, render_template, url_for
from flask.typing import ResponseReturnValue
from wtforms import EmailField, PasswordField, StringField
from wtforms.validators import InputRequired

from app.domain import accounts
from app.domain.text import clean_email, clean_name
from app.tenancy import public
from app.web.authentication import client, sign_in, sign_out
from app.web.forms import Form, rule

bp = Blueprint("auth", __name__, url_prefix="/auth")


class SignUpForm(Form):
    name = StringField("Your name", [rule(partial(clean_name, required=False))])
    email = EmailField("Email", [rule(clean_email, required=True)])
    password = PasswordField("Password", [rule(accounts.check_new_password, required=True)])
    organization_name = StringField("Organization name", [rule(clean_name, required=True)])


class SignInForm(Form):
    email = EmailField("Email", [rule(clean_email, required=True)])
    password = PasswordField("Password", [InputRequired("Enter your password.")])


@bp.route("/signup", methods=["GET", "POST"])
@public
def signup() -> ResponseReturnValue:
    form = SignUpForm()
    if form.submitted():
        with form.showing_refusals():
            fields = {name: form.text(name) for name in form.data if name != "csrf_token"}
            return sign_in(accounts.sign_up(**fields, client=client()))
    return render_template("auth/signup.html", form=form)


@bp.route("/signin", methods=["GET", "POST"])
@public
def signin() -> ResponseReturnValue:
    form = SignInForm()
    if form.submitted():
        with form.showing_refusals():
            return sign_in(accounts.authenticate(form.text("email"), form.text("password")))
    return render_template("auth/signin.html", form=form)


@bp.post("/signout")
@public
def signout() -> ResponseReturnValue:
    sign_out()
    return redirect(url_for("home.index"))
