"""Takes a browser from the main host to a subdomain, with a ticket that only that browser can use.

The ticket waits in the main host's cookie. `enter` gives the browser a state at the subdomain,
`hand_over` sends the ticket back with that state, and `enter` then signs in.
"""

import json

from flask import (
    Blueprint,
    Response,
    abort,
    current_app,
    flash,
    g,
    has_request_context,
    redirect,
    request,
    session,
    url_for,
)
from flask.typing import ResponseReturnValue

from app.adapters.secrets import InvalidToken, decrypt, encrypt
from app.domain import accounts, signals
from app.domain.accounts import passwords, sessions
from app.domain.accounts.history import Client
from app.domain.errors import Refusal
from app.features.separate_databases import settings
from app.features.separate_databases.services import entering, new_organizations
from app.features.separate_databases.services.entering import Ticket
from app.i18n import _
from app.models import User, databases
from app.tenancy import public, unchecked, workspaces_of
from app.web import authentication, redirect_state, session_cookie
from app.web.security import local_path

bp = Blueprint("database_entry", __name__, url_prefix="/auth/enter")

NEEDS_A_TICKET = "it needs an organization with a database of its own"
# A new organization's first page needs these from the cookie that its creator had.
CARRIED_KEYS = ("sign_up", "_flashes")


@bp.get("")
@public
@unchecked(NEEDS_A_TICKET)
def enter() -> ResponseReturnValue:
    if databases.present() is None:
        abort(404)
    if "code" not in request.args:
        state = redirect_state.begin(bp.name)
        return redirect(current_app.config["BASE_URL"] + url_for(".hand_over", state=state))

    try:
        token, state = _open(request.args["code"])
        redirect_state.finish(bp.name, state)
        user, payload = entering.redeem(token)
    except Refusal:
        flash(_("That sign-in has expired. Start again."), "warning")
        return redirect(url_for("auth.signin"))
    if payload.get("has_given_every_factor"):
        session.update(payload["carried"])
        return authentication.start_session(user, payload["next"])
    return authentication.sign_in(user, payload["next"])


@bp.get("/hand-over")
@public
@unchecked(NEEDS_A_TICKET)
def hand_over() -> ResponseReturnValue:
    if "ticket" not in session:
        return redirect(url_for("auth.signin"))
    origin, token = session.pop("ticket")
    code = encrypt(json.dumps([bp.name, token, request.args.get("state", "")[:100]]))
    return redirect(origin + url_for(".enter", code=code))


@signals.password_checked.connect
def _lead_to_own_database(
    email: str, password: str, client: Client, user: User | None, **_more: object
) -> None:
    """Try the organizations' databases, unless the main one has something to show them."""
    if not has_request_context() or databases.present() or not settings.is_in_use():
        return
    destination = authentication.destination()
    if user and (destination or workspaces_of(user.id) or not databases.with_account(email)):
        return
    if ticket := entering.with_password(email, password, client, next=destination):
        if user or not accounts.find(email):  # or this would buy guesses at the main account
            passwords.forgive_guesses(email, client)
        authentication.return_later(None)
        abort(current_app.make_response(_set_out(ticket)))


@bp.after_app_request
def _move_new_organizations(response: Response) -> Response:
    """Move what this request has created, and take its creator along if they are going there."""
    for organization_id in g.pop("organizations_to_move", []):
        # The view may just have signed them in, so the caller is not yet known as them.
        signed_in = sessions.resume(session_cookie.ordinary_token() or "")
        email = signed_in.user.email if signed_in and response.location else None
        database = new_organizations.move_now(organization_id)
        if database and email:
            carried = {key: session[key] for key in CARRIED_KEYS if key in session}
            destination = local_path(response.location)
            if ticket := entering.for_creator(database, email, next=destination, carried=carried):
                session.pop("_flashes", None)
                response = current_app.make_response(_set_out(ticket))
    return response


def _set_out(ticket: Ticket) -> ResponseReturnValue:
    session["ticket"] = [ticket.database.base_url, ticket.token]
    return redirect(ticket.database.base_url + url_for(f"{bp.name}.enter"))


def _open(code: str) -> tuple[str, str]:
    """Return the token and the state that `hand_over` has sealed together."""
    try:
        purpose, token, state = json.loads(decrypt(code, redirect_state.LIFETIME))
    except (InvalidToken, TypeError, ValueError):
        raise redirect_state.StateLost from None
    if purpose != bp.name:
        raise redirect_state.StateLost
    return token, state
