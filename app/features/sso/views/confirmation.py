"""Confirms a sensitive change by mail, for a provider that does not say when it last asked."""

from flask import redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from app.domain.onboarding import recovery
from app.tenancy import any_member, for_guests, organization_blueprint, unchecked
from app.tenancy.access import not_on_untrusted_hosts
from app.web import authentication
from app.web.authentication import client, current_session, signed_in_user
from app.web.forms import Form

bp = organization_blueprint("sso_confirmation", __name__, "/confirm-identity")


@bp.route("", methods=["GET", "POST"])
@any_member
@for_guests
@not_on_untrusted_hosts
@unchecked("it acts only for a session that is not recent, and takes no id")
def by_mail() -> ResponseReturnValue:
    to = authentication.destination() or url_for("dashboard.index")
    if authentication.confirmation_url() is None:
        return redirect(to)
    form = Form()
    if form.submitted():
        with form.showing_refusals():
            recovery.request_confirmation(current_session(), client())
            authentication.renew_token()  # now, since the link may be opened in another browser
            email = signed_in_user().email
            return render_template("recovery/confirmation_sent.html", email=email, destination=to)
    return render_template("sso/confirm_by_mail.html", form=form)
