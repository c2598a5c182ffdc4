"""Sends a browser to an organization's provider, and signs it in when it comes back."""

import re
from collections.abc import Callable
from urllib.parse import urlsplit
from uuid import UUID

from flask import Blueprint, Flask, abort, current_app, flash, redirect, render_template, url_for
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from app.adapters.oauth import Identity
from app.domain import mail
from app.domain.errors import Refusal
from app.features.sso.models import OIDC
from app.features.sso.services import enforcement, provider_calls, sign_ins
from app.features.sso.services.enforcement import SsoRequired, requires_sso
from app.features.sso.services.providers import Provider
from app.features.sso.views.protocols import Trip, added_protocols
from app.i18n import _
from app.models import Organization, User, UserSession, databases, db
from app.tenancy import Actor, current_workspaces, organization_scope, public, signed_in, unchecked
from app.tenancy.access import access_of
from app.tenancy.permissions import BUILT_IN_ROLES, OWNER
from app.web import authentication, errors, hosts, redirect_state, session_cookie
from app.web.authentication import client, destination, recently_authenticated, signed_in_user
from app.web.forms import EmailForm, Form, argument
from app.web.slots import add_to_slot

bp = Blueprint("sso", __name__, url_prefix="/auth/sso")
add_to_slot(bp, "sign_in.buttons", "sso/button.html")
add_to_slot(
    bp,
    "sign_in.notices",
    "sso/notice.html",
    lambda: {"has_confined_session": session_cookie.has_confined_token()},
)

ORGANIZATION_PATH = re.compile(r"/organizations/([^/?]+)")


def add_to_app(app: Flask) -> None:
    way_in = authentication.ConfinedSignIn(
        start_session=sign_ins.start_session,
        confirmation_url=lambda path: url_for("sso.start", next=path, again=1),
    )
    authentication.register_confined_sign_in(app, way_in)
    app.register_blueprint(bp)


@bp.before_request
def _only_if_allowed() -> None:
    if not current_app.config["ALLOW_SSO"]:
        abort(404)


@bp.route("", methods=["GET", "POST"])
@public
@unchecked("it calls the organization's provider")
def start() -> ResponseReturnValue:
    """Find the provider by the organization that the person was going to, or by their address."""
    form = EmailForm()
    with form.showing_refusals():
        if form.submitted():
            return _start_by_email(form.text_of("email"))
        offer = None if form.errors else _offer_for_path(destination() or "")
        if offer:
            must_ask = bool(argument("again"))
            return go_to_provider(
                offer.organization, offer.provider, destination(), must_ask=must_ask
            )
    return render_template("sso/start.html", form=form)


@bp.get("/<uuid:organization_id>/callback")
@public
@unchecked("it calls the organization's provider")
def callback(organization_id: UUID) -> ResponseReturnValue:
    try:
        attempt, trip = redirect_state.from_provider(callback_url(organization_id))
    except Refusal as refusal:
        return refuse_sign_in(refusal, {})

    def identify(provider_id: UUID) -> Identity:
        return provider_calls.identify(provider_id, attempt, redirect_state.authorization_code())

    return finish_sign_in(organization_id, trip, identify)


@bp.route("/owner/<slug>", methods=["GET", "POST"])
@signed_in
@unchecked("it needs an organization that is closed to the other calls")
@recently_authenticated
def as_owner(slug: str) -> ResponseReturnValue:
    """Let an owner into an organization that requires single sign-on, without the provider."""
    organization = _owned_organization(slug)
    if organization is None or not requires_sso(organization):
        abort(404)
    form = Form()
    if form.submitted():
        with form.showing_refusals(), organization_scope(organization.id):
            actor = _as_owner(signed_in_user())
            token = enforcement.let_owner_in(actor, authentication.current_session(), client())
            session_cookie.store_confined_token(organization.id, token)
            return redirect(url_for("sso_settings.index", organization_slug=slug))
    return render_template("sso/as_owner.html", form=form, organization=organization)


@errors.page_for(bp, SsoRequired)
def _offer_single_sign_on(error: SsoRequired) -> ResponseReturnValue:
    if host := hosts.other_host():
        return host.redirect_to_sign_in(errors.destination())
    organization = error.workspace.organization
    page = render_template(
        "sso/required.html",
        organization=organization,
        is_owner=error.workspace.role.name == OWNER,
        next=errors.destination() or _dashboard_of(organization),
    )
    return page, 403


def finish_sign_in(
    organization_id: UUID, trip: Trip, identify: Callable[[UUID], Identity]
) -> ResponseReturnValue:
    """Sign in whoever has come back. `identify` is given the provider's id, and may refuse."""
    provider_id = UUID(trip["provider_id"])
    try:
        with organization_scope(organization_id):
            identity = identify(provider_id)
            is_recent = sign_ins.is_recent(identity, was_demanded=trip["again"])
            if trip["tester"]:
                tester = _pass_test(UUID(trip["tester"]), provider_id, identity)
                if identity.email != tester.email:  # a test as themselves is a sign-in too
                    return redirect(trip["next"])
            signed_in_before = authentication.user_if_signed_in()
            user = sign_ins.admit(provider_id, identity, signed_in_before, client())
    except Refusal as refusal:
        return refuse_sign_in(refusal, trip)

    to = trip["next"]
    if trip["again"] and not is_recent:  # asking the provider once more would go round in a circle
        slug = db.session.get_one(Organization, organization_id).slug
        to = url_for("sso_confirmation.by_mail", organization_slug=slug, next=to)
    return authentication.sign_in(user, to, confined_to=organization_id, is_recent=is_recent)


def refuse_sign_in(refusal: Refusal, trip: Trip) -> ResponseReturnValue:
    flash(refusal.message, "danger")
    if trip.get("tester"):
        return redirect(trip["next"])
    return redirect(url_for("auth.signin", next=trip.get("next")))


def start_url(organization_id: UUID) -> str:
    """Return the URL that begins a sign-in. It names the organization only if that offers one."""
    offer = sign_ins.offer_of(organization_id)
    return url_for("sso.start", next=_dashboard_of(offer.organization) if offer else None)


def callback_url(organization_id: UUID) -> str:
    """Return the redirect URI. It holds the organization's id, so a new slug does not break it."""
    return mail.main_link("sso.callback", organization_id=organization_id)


def go_to_provider(
    organization: Organization,
    provider: Provider,
    to: str | None,
    *,
    login_hint: str | None = None,
    must_ask: bool = False,
    tester_session_id: UUID | None = None,
) -> ResponseReturnValue:
    """Send the browser to the provider, and afterwards to the path `to`.

    With `must_ask`, the provider is told to ask who they are even if it knows them already.
    """
    database = databases.of_organization(organization.id)
    if database != databases.present():  # the session has to begin at that database's own host
        with databases.using(database):
            return redirect_state.leave_for(
                mail.link("sso.start", next=_dashboard_of(organization))
            )
    trip: Trip = {
        "provider_id": str(provider.id),
        "next": to or _dashboard_of(organization),
        "tester": str(tester_session_id) if tester_session_id else None,
        "again": must_ask,
    }
    extra = {"login_hint": login_hint, "max_age": "0" if must_ask else None}
    with organization_scope(organization.id):
        if provider.protocol == OIDC:
            return redirect_state.to_provider(
                callback_url(organization.id),
                lambda attempt: provider_calls.authorization_url(provider, attempt, **extra),
                **trip,
            )
        if protocol := added_protocols().get(provider.protocol):
            return protocol.leave(provider, trip, must_ask)
    raise Refusal(_("This kind of provider is no longer offered. An owner has to add another."))


def _start_by_email(email: str) -> ResponseReturnValue:
    offer = sign_ins.offer_for_email(email)
    if offer is None:
        raise Refusal(_("There is no single sign-on for this address."), "email")
    to = _destination_within(offer.organization)
    return go_to_provider(offer.organization, offer.provider, to, login_hint=email.strip())


def _offer_for_path(path: str) -> sign_ins.Offer | None:
    match = ORGANIZATION_PATH.match(path)
    return sign_ins.offer_for_slug(match[1]) if match else None


def _destination_within(organization: Organization) -> str | None:
    """Return where the person was going, unless that page needs a sign-in to the whole account.

    Such a page would only ask them to sign in again.
    """
    to = destination()
    if to is None:
        return None
    if ORGANIZATION_PATH.match(to):
        offer = _offer_for_path(to)
        return to if offer and offer.organization == organization else None
    return to if _is_public_page(to) else None


def _is_public_page(url: str) -> bool:
    try:
        rule, _arguments = current_app.url_map.bind("").match(urlsplit(url).path, return_rule=True)
    except HTTPException:
        return False
    return access_of(current_app, rule).who == "anyone"


def _pass_test(session_id: UUID, provider_id: UUID, identity: Identity) -> User:
    """Record that the test has passed, and return the owner who began it."""
    session = db.session.get(UserSession, session_id)
    if session is None:  # they have signed out since
        raise redirect_state.StateLost
    tester = session.user
    sign_ins.pass_test(_as_owner(tester), provider_id, identity)
    message = _("The test has passed: the provider signed in %(email)s.", email=identity.email)
    flash(message, "success")
    return tester


def _owned_organization(slug: str) -> Organization | None:
    for workspace in current_workspaces():
        if workspace.organization.slug == slug and workspace.role.name == OWNER:
            return workspace.organization
    return None


def _as_owner(user: User) -> Actor:
    """Return the user as an actor who claims to be an owner.

    These pages are outside the organization, so the gate has made no actor. The claim grants
    nothing: `exclusively` reads their real role again.
    """
    return Actor.member(user, BUILT_IN_ROLES[OWNER], client().ip_address)


def _dashboard_of(organization: Organization) -> str:
    return url_for("dashboard.index", organization_slug=organization.slug)
