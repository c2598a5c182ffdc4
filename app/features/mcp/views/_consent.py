"""Takes a person from an app, through signing in and the consent page, and back to the app.

The app's request, and then the person's answer, wait in their browser's cookie. The last step is a
page of the organization that they have chosen. So the gate asks for whatever that one requires,
such as single sign-on, as it does for any other page.
"""

from dataclasses import replace
from urllib.parse import parse_qsl, urlencode, urlsplit

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from flask_login import current_user
from wtforms import StringField

from app.domain.accounts import sessions
from app.domain.errors import Refusal, TooManyAttempts
from app.domain.operations import transaction
from app.features.mcp.adapters import oauth_server
from app.features.mcp.models import forbids_apps
from app.features.mcp.services import clients, connections
from app.i18n import _
from app.models import UserSession
from app.tenancy import (
    any_member,
    current_actor,
    current_organization,
    public,
    unchecked,
    workspaces_of,
)
from app.tenancy.access import PREFIX, not_on_untrusted_hosts
from app.tenancy.actors import Workspace
from app.tenancy.gate import SignInRequired, is_served
from app.web import redirect_state, session_cookie
from app.web.authentication import ask_to_confirm, current_session
from app.web.errors import error_page
from app.web.forms import Form, argument
from app.web.hosts import with_query

bp = Blueprint("oauth_consent", __name__)

MAX_REQUEST_LENGTH = 2400  # of the query string. Encrypted, it has to fit in a cookie.
ASKED = "oauth request"
ANSWERED = "oauth consent"
NEEDS_AN_APP = "it needs an app's request in the browser, and takes no id"


class ConsentForm(Form):
    organization = StringField(_("In which organization?"))
    access = StringField(_("What may it do?"), default="read")


@bp.get("/oauth/authorize")
@public
@unchecked("it may fetch an app's metadata document, and reads no organization's data")
def authorize() -> ResponseReturnValue:
    parameters = oauth_server.read_parameters(request.args)
    query = urlencode(parameters)
    if len(query) > MAX_REQUEST_LENGTH:
        raise Refusal(f"Its request is longer than {MAX_REQUEST_LENGTH} characters.")
    clients.fetch_if_document(parameters.get("client_id", ""), request.remote_addr)
    oauth_server.read_request(parameters)
    handle = redirect_state.begin(ASKED, query=query)
    return redirect(url_for(".ask", request=handle))


@bp.route("/oauth/consent", methods=["GET", "POST"])
@public  # since a session for one organization counts as nobody here
@unchecked(NEEDS_AN_APP)
def ask() -> ResponseReturnValue:
    handle = argument("request")
    parameters = _parameters_in(redirect_state.read(ASKED, handle))
    consent = oauth_server.read_request(parameters)
    held = sessions.resume_all(session_cookie.all_tokens(), host=None)
    if not held:
        raise SignInRequired
    if current_user.is_authenticated and (detour := ask_to_confirm(with_query(request.path))):
        return detour

    workspaces = _workspaces_within(held)
    slugs = [each.organization.slug for each in workspaces if not _obstacle_in(each)]
    form = ConsentForm(organization=slugs[0] if len(slugs) == 1 else None)
    if form.submitted():
        with form.showing_refusals():
            slug = form.text_of("organization")
            if slug not in slugs:
                raise Refusal(_("Choose an organization."), "organization")
            answer = redirect_state.begin(
                ANSWERED,
                **redirect_state.finish(ASKED, handle),
                user_id=str(held[0].user_id),
                slug=slug,
                can_change=consent.can_change and form.text_of("access") == "change",
            )
            return redirect(url_for(".connect", organization_slug=slug, answer=answer))
    return render_template(
        "oauth/consent.html",
        form=form,
        consent=consent,
        user=held[0].user,
        choices=[(each, _obstacle_in(each)) for each in workspaces],
        has_a_choice=bool(slugs),
        redirect_host=urlsplit(consent.redirect_uri).netloc,
        is_on_this_computer=clients.is_loopback(consent.redirect_uri),
        refusal_url=oauth_server.url_with_refusal(consent, parameters),
    )


@bp.get(f"{PREFIX}/connected-apps/connect")
@any_member
@not_on_untrusted_hosts
@unchecked(NEEDS_AN_APP)
def connect() -> ResponseReturnValue:
    """Act on the answer. Only the consent form, with its CSRF token, can have made that."""
    if detour := ask_to_confirm(with_query(request.path)):
        return detour
    answer = redirect_state.finish(ANSWERED, argument("answer"))
    session = current_session()
    if answer["user_id"] != str(session.user_id) or answer["slug"] != current_organization().slug:
        raise redirect_state.StateLost
    parameters = _parameters_in(answer)
    consent = replace(oauth_server.read_request(parameters), can_change=answer["can_change"])
    with transaction():
        connection = connections.create(current_actor(), session, consent)
        way_back = oauth_server.url_with_code(connection, parameters)
    return redirect_state.leave_for(way_back)


@bp.errorhandler(Refusal)
def _explain(refusal: Refusal) -> ResponseReturnValue:
    """Never redirect unasked: anyone can register a URI, and would have an open redirector."""
    if isinstance(refusal, TooManyAttempts):
        return error_page(429, refusal.message)
    page = render_template(
        "oauth/failed.html",
        reason=None if isinstance(refusal, redirect_state.StateLost) else refusal.message,
        way_back=getattr(refusal, "way_back", None),
    )
    return page, 400


def _parameters_in(kept: dict[str, str]) -> dict[str, str]:
    return dict(parse_qsl(kept["query"]))


def _workspaces_within(held: list[UserSession]) -> list[Workspace]:
    """Return what the browser's sessions open. They are all one user's."""
    opened = {session.confined_to for session in held}
    return [
        each
        for each in workspaces_of(held[0].user_id)
        if is_served(each.organization) and not opened.isdisjoint([None, each.organization.id])
    ]


def _obstacle_in(workspace: Workspace) -> str | None:
    if workspace.role.is_guest:
        return _("Guests cannot connect apps.")
    if workspace.organization.suspended_at:
        return _("It is suspended.")
    if forbids_apps(workspace.organization):
        return _("Its owners do not allow connected apps.")
    return None
