"""Sends a browser to a SAML provider, and takes the answer that it brings back.

The answer comes in a POST from another site, which has none of our cookies. So `reply` checks it
and passes the outcome on, encrypted, to a GET. That has the cookie of the browser that began.
"""

import json
import re
from datetime import timedelta
from typing import Any
from urllib.parse import urlencode
from uuid import UUID

from flask import Blueprint, Response, redirect, request, url_for
from flask.typing import ResponseReturnValue

from app.adapters.oauth import Identity
from app.adapters.secrets import InvalidToken, decrypt, encrypt
from app.domain import mail
from app.domain.errors import Refusal
from app.features import sso  # type: ignore[attr-defined, unused-ignore]
from app.features.saml.adapters import messages
from app.features.saml.adapters.metadata import Metadata
from app.features.saml.with_sso import services
from app.i18n import _
from app.tenancy import current_organization_id, organization_scope, public, unchecked
from app.web import redirect_state
from app.web.security import csrf

bp = Blueprint("saml", __name__, url_prefix="/auth/saml/<uuid:organization_id>")
csrf.exempt(bp)  # its one POST comes from the provider, and changes nothing

# The trip's state and the provider's id. Together they are within SAML's limit of 80 bytes.
RELAY_STATE = re.compile(r"(?P<state>[\w-]{43})\.(?P<provider_id>[0-9a-f]{32})", re.ASCII)
OUTCOME_LIFETIME = timedelta(minutes=5)
NEEDS_A_PROVIDER = "it needs a provider's signed answer"


@bp.get("")
@public
@unchecked("it reads no row")
def metadata(organization_id: UUID) -> ResponseReturnValue:
    return Response(messages.our_metadata(us(organization_id)), mimetype="application/xml")


@bp.route("/reply", methods=["GET", "POST"])
@public
@unchecked(NEEDS_A_PROVIDER)
def reply(organization_id: UUID) -> ResponseReturnValue:
    """It must not use the session, since its cookie would replace the one that was not sent."""
    encoded = request.form.get("SAMLResponse", "")
    relay = RELAY_STATE.fullmatch(request.form.get("RelayState", ""))
    try:
        redirect_state.count_visit()
        if relay:
            outcome = _check(organization_id, UUID(relay["provider_id"]), encoded)
        elif not encoded or messages.is_unasked(encoded):
            return redirect(sso.start_url(organization_id), 303)
        else:
            raise Refusal(_("The provider has to send the RelayState back as it got it."))
    except Refusal as refusal:
        outcome = {"problem": refusal.message}
    code = encrypt(json.dumps([_purpose(organization_id), outcome], ensure_ascii=False))
    state = relay["state"] if relay else None
    return redirect(
        url_for(".finish", organization_id=organization_id, state=state, code=code), 303
    )


@bp.get("/finish")
@public
@unchecked(NEEDS_A_PROVIDER)
def finish(organization_id: UUID) -> ResponseReturnValue:
    trip: sso.Trip = {}
    try:
        outcome = _outcome_in(request.args.get("code", ""), organization_id)
        if "state" in request.args:
            trip = redirect_state.finish(_purpose(organization_id), request.args["state"])
        if "problem" in outcome:
            raise Refusal(outcome["problem"])
        if any(outcome[name] != trip.get(name) for name in ("request_id", "provider_id")):
            raise redirect_state.StateLost
    except Refusal as refusal:
        return sso.refuse_sign_in(refusal, trip)  # type: ignore[no-any-return, unused-ignore]

    def identify(provider_id: UUID) -> Identity:
        services.use_answer_to(trip["request_id"])
        return services.without_stale_time(Identity(*outcome["identity"]))

    return sso.finish_sign_in(organization_id, trip, identify)  # type: ignore[no-any-return, unused-ignore]


def leave(provider: sso.Provider, trip: sso.Trip, must_ask: bool) -> Response:
    redirect_state.count_visit()
    organization_id = current_organization_id()
    url = _metadata_of(provider).url
    request_id, encoded = messages.new_request(us(organization_id), url, must_ask)
    state = redirect_state.begin(_purpose(organization_id), request_id=request_id, **trip)
    query = urlencode({"SAMLRequest": encoded, "RelayState": f"{state}.{provider.id.hex}"})
    return redirect_state.leave_for(f"{url}{'&' if '?' in url else '?'}{query}")


def us(organization_id: UUID) -> messages.Us:
    """Both hold the organization's id, so a new slug breaks neither."""
    return messages.Us(
        entity_id=mail.main_link("saml.metadata", organization_id=organization_id),
        reply_url=mail.main_link("saml.reply", organization_id=organization_id),
    )


def _check(organization_id: UUID, provider_id: UUID, encoded: str) -> dict[str, Any]:
    with organization_scope(organization_id):
        provider = _metadata_of(sso.provider_by_id(provider_id))
    request_id, identity = messages.read_answer(us(organization_id), provider, encoded)
    return {"request_id": request_id[:100], "provider_id": str(provider_id), "identity": identity}


def _metadata_of(provider: sso.Provider) -> Metadata:
    if provider.protocol != services.PROTOCOL or provider.details is None:
        raise redirect_state.StateLost
    return Metadata(provider.issuer, **provider.details)


def _outcome_in(code: str, organization_id: UUID) -> dict[str, Any]:
    try:
        purpose, outcome = json.loads(decrypt(code, OUTCOME_LIFETIME))
    except (InvalidToken, TypeError, ValueError):
        raise redirect_state.StateLost from None
    if purpose != _purpose(organization_id):
        raise redirect_state.StateLost
    return dict(outcome)


def _purpose(organization_id: UUID) -> str:
    return f"saml/{organization_id}"
