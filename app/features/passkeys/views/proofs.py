"""Takes a passkey in place of a password, of a two-factor code, or of a confirmation.

Each of the three has a route that gives a challenge, and one that takes the device's answer.
"""

from typing import Any

from flask import Blueprint, request, url_for
from flask.typing import ResponseReturnValue

from app.domain.accounts import pending_sign_ins
from app.domain.errors import DeadLink, Refusal
from app.features.passkeys import services
from app.features.passkeys.services import ceremonies
from app.features.passkeys.services.ceremonies import Terms
from app.features.passkeys.views import browser_secret, only_if_on, refusal_as_json
from app.i18n import _
from app.models import User
from app.tenancy import public, signed_in
from app.web import authentication
from app.web.authentication import client, signed_in_user
from app.web.slots import add_to_slot

bp = Blueprint("passkey_proofs", __name__, url_prefix="/auth/passkey")
bp.before_request(only_if_on)
bp.register_error_handler(Refusal, refusal_as_json)

BUTTON = "passkeys/button.html"
add_to_slot(bp, "sign_in.buttons", BUTTON, lambda: _button("sign_in"))
add_to_slot(bp, "second_factor.buttons", BUTTON, lambda: _button("second_factor", _waiting_user()))
add_to_slot(bp, "confirm.buttons", BUTTON, lambda: _button("confirm", signed_in_user()))


@bp.post("/signin/challenge")
@public
def sign_in_challenge() -> ResponseReturnValue:
    return {"get": ceremonies.begin_authentication(Terms("sign_in", browser_secret()))}


@bp.post("/signin")
@public
def sign_in() -> ResponseReturnValue:
    if database := services.database_elsewhere(_answer()):  # they use it once more there
        return {"next": database.base_url + url_for("auth.signin")}
    user = services.authenticate(Terms("sign_in", browser_secret()), _answer(), client())
    return {"next": authentication.start_session(user).location}


@bp.post("/two-factor/challenge")
@public
def second_factor_challenge() -> ResponseReturnValue:
    user = _waiting_user()
    terms = Terms("second_factor", browser_secret(), user.id)
    return {"get": ceremonies.begin_authentication(terms, services.passkeys_of(user))}


@bp.post("/two-factor")
@public
def second_factor() -> ResponseReturnValue:
    terms = Terms("second_factor", browser_secret(), _waiting_user().id)
    token = authentication.second_factor_token()
    user, confined_to = services.finish_sign_in(token, terms, _answer(), client())
    return {"next": authentication.start_session(user, confined_to=confined_to).location}


@bp.post("/confirm/challenge")
@signed_in
def confirm_challenge() -> ResponseReturnValue:
    user = signed_in_user()
    terms = Terms("confirm", browser_secret(), user.id)
    return {"get": ceremonies.begin_authentication(terms, services.passkeys_of(user))}


@bp.post("/confirm")
@signed_in
def confirm() -> ResponseReturnValue:
    terms = Terms("confirm", browser_secret(), signed_in_user().id)
    services.authenticate(terms, _answer(), client())
    authentication.renew_token(is_authenticated=True)
    return {"next": authentication.destination() or url_for("account.index")}


@bp.errorhandler(DeadLink)
def _explain_expired_sign_in(error: DeadLink) -> ResponseReturnValue:
    return refusal_as_json(Refusal(_("That sign-in has expired. Start again.")))


def _answer() -> str:
    return request.form.get("answer", "")


def _waiting_user() -> User:
    return pending_sign_ins.waiting_user(authentication.second_factor_token())


def _button(view: str, user: User | None = None) -> dict[str, Any]:
    """Return the variables of button.html. A known user gets no button without a passkey."""
    is_offered = services.is_on() and (user is None or bool(services.passkeys_of(user)))
    return {"endpoint": f"{bp.name}.{view}" if is_offered else None, "is_sign_in": user is None}
