"""The pages that change an organization's settings, and that delete it."""

from typing import Any

from babel.numbers import get_currency_name
from flask import abort, current_app, render_template, request
from flask.typing import ResponseReturnValue
from wtforms import SelectChoice, SelectField, StringField
from wtforms.validators import InputRequired

from app.domain import currency, organizations
from app.domain.organizations import lifecycle, members
from app.domain.text import clean_name
from app.i18n import _, catalogues, currencies, current_language
from app.tenancy import (
    checked_with,
    current_actor,
    current_organization,
    organization_blueprint,
    requires,
)
from app.web.authentication import recently_authenticated
from app.web.forms import Form, done, rule
from app.web.navigation import add_section
from app.web.pickers import NOT_LISTED

bp = organization_blueprint("settings", __name__, "/settings")
add_section(bp, _("Settings"), "gear", position=90, also=("exports",), administration=True)


class SettingsForm(Form):
    name = StringField(_("Name"), [rule(clean_name, required=True)])
    slug = StringField(_("Slug"), [InputRequired(_("Enter a slug."))])


class CurrencyForm(Form):
    currency = SelectField(_("Currency"), invalid_choice_message=NOT_LISTED)


class DeleteForm(Form):
    slug = StringField(_("Slug"), [InputRequired(_("Type the slug to confirm."))])


@bp.get("")
@requires("org:manage", "org:delete", "org:export")
def index() -> ResponseReturnValue:
    return _settings_page()


@bp.post("")
@requires("org:manage")
@checked_with(name="Another name")
def update() -> ResponseReturnValue:
    form = SettingsForm(obj=current_organization())
    if form.submitted():
        with form.showing_refusals():
            organizations.update(current_actor(), form.text_of("name"), form.text_of("slug"))
            return done(_("The settings have been saved."))
    return _settings_page(form=form)


@bp.post("/currency")
@requires("org:manage")
@checked_with(currency="CHF")
def change_currency() -> ResponseReturnValue:
    form = _currency_form()
    if form.submitted():
        with form.showing_refusals():
            code = form.text_of("currency")
            currency.change(current_actor(), code)
            return done(_("The currency is now %(currency)s.", currency=code))
    return _settings_page(currency_form=form)


@bp.route("/two-factor", methods=["GET", "POST"])
@requires("org:manage")
@recently_authenticated
@checked_with(required="yes")
def two_factor() -> ResponseReturnValue:
    form = Form()
    if form.submitted():
        with form.showing_refusals():
            required = request.form.get("required") == "yes"
            organizations.require_two_factor(current_actor(), required)
            if required:
                return done(_("Two-factor authentication is now required."))
            return done(_("Two-factor authentication is now optional."))
    without = members.count_without_two_factor()
    return render_template("settings/two_factor.html", form=form, without=without)


@bp.route("/delete", methods=["GET", "POST"])
@requires("org:delete")
@recently_authenticated
def delete() -> ResponseReturnValue:
    if current_app.config["SINGLE_ORGANIZATION"]:
        abort(404)
    form = DeleteForm()
    name = current_organization().name
    if form.submitted():
        with form.showing_refusals():
            lifecycle.delete(current_actor(), current_organization().id, form.text_of("slug"))
            return done(_("%(name)s has been deleted.", name=name), "organizations.index")
    return render_template("settings/delete.html", form=form)


def _settings_page(form: Form | None = None, currency_form: Form | None = None) -> str:
    """Draw the page, with the form that has been sent, if any."""
    if form is None:
        form = SettingsForm(formdata=None, obj=current_organization())
    if currency_form is None and currency.is_used():
        currency_form = _currency_form(formdata=None)
    return render_template("settings/index.html", form=form, currency_form=currency_form)


def _currency_form(**options: Any) -> CurrencyForm:
    organization = current_organization()
    locale = catalogues.locale(current_language())
    codes = sorted({organization.currency, *currencies.in_use()})  # its own may be out of use
    form = CurrencyForm(obj=organization, **options)
    form.currency.choices = [
        SelectChoice(code, f"{code} · {get_currency_name(code, locale=locale)}") for code in codes
    ]
    return form
