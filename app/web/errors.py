"""Turns the gate's failures, the domain's refusals and HTTP errors into responses."""

from collections.abc import Callable
from functools import partial
from typing import Any
from urllib.parse import quote

from flask import (
    Blueprint,
    Flask,
    current_app,
    flash,
    g,
    redirect,
    render_template,
    request,
    url_for,
)
from flask.typing import ResponseReturnValue
from flask_wtf.csrf import CSRFError
from sqlalchemy.exc import OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout
from werkzeug.exceptions import HTTPException, NotFound, ServiceUnavailable

from app.adapters import storage
from app.domain.errors import DeadLink, Missing, Refusal, TooManyAttempts
from app.domain.text import fit
from app.i18n import _, translate
from app.models import databases, db
from app.models.engine import is_outage
from app.tenancy import NotAMember, PermissionDenied
from app.tenancy.access import area_of, is_api_request, is_for_visitors
from app.tenancy.actors import ActionDenied, OwnerRequired
from app.tenancy.caller import current_caller
from app.tenancy.gate import (
    Moved,
    RuleNotMet,
    SignInRequired,
    Suspended,
    TwoFactorRequired,
    UserRequired,
)
from app.tenancy.guards import ReadOnly
from app.tenancy.permissions import every_permission
from app.web import drafts, stale_forms, writes
from app.web.api import problems
from app.web.hosts import other_host, with_query
from app.web.security import local_path, referring_path
from app.web.visitors import has_secret_url

Handler = Callable[[Any], ResponseReturnValue]

# For someone who may see a page, but cannot change anything there at present.
READ_ONLY_TITLE = _("This cannot be changed now")

# The title and the usual advice of the page for each status.
EXPLANATIONS: dict[int, tuple[str, str]] = {
    400: (
        _("That request did not make sense"),
        _("Go back, check what you entered, and try again."),
    ),
    403: (
        _("You do not have access to this"),
        _("An owner of the organization can change your role."),
    ),
    404: (
        _("There is nothing here"),
        _("The link may be wrong, or what it led to may have been deleted."),
    ),
    405: (_("This page cannot be opened that way"), _("Go back and use the button on the page.")),
    410: (_("This link no longer works"), _("Ask for a new one.")),
    413: (_("That is too much at once"), _("Go back and send less. The limit here is {limit} MB.")),
    429: (_("Too many attempts"), _("Wait a few minutes, then try again.")),
    500: (
        _("Something went wrong on our side"),
        _("The error has been logged. Try again in a moment."),
    ),
    503: (
        _("We cannot do that just now"),
        _("A service that we need is away. Try again in a moment."),
    ),
}


def init_app(app: Flask) -> None:
    pages: dict[type[Exception], Handler] = {
        SignInRequired: _ask_to_sign_in,
        NotAMember: _turn_away_outsider,
        PermissionDenied: _explain_missing_permission,
        OwnerRequired: _forbid_with_reason,
        RuleNotMet: _forbid_with_reason,
        ActionDenied: _forbid_with_reason,
        TwoFactorRequired: _ask_for_two_factor,
        Suspended: _explain_suspension,
        ReadOnly: _explain_read_only,
        DeadLink: _explain_dead_link,
        TooManyAttempts: _ask_to_wait,
        Refusal: _show_refusal,
        CSRFError: _explain_csrf,
        NotFound: _not_found,
        HTTPException: _http_error,
    }
    for kind, show_page in pages.items():
        app.register_error_handler(kind, partial(_answer, show_page))
    app.register_error_handler(UserRequired, problems.respond)
    app.register_error_handler(problems.InvalidFields, problems.respond)
    for outage in (OperationalError, PoolTimeout, storage.Unavailable, databases.Closed):
        app.register_error_handler(outage, _explain_outage)
    app.register_error_handler(Moved, _redirect_to_new_slug)


def error_page(status: int, detail: str | None = None, title: str | None = None) -> tuple[str, int]:
    """Render the page for a status. `detail` and `title` replace its usual words."""
    if not db.session.is_active:  # a write has failed, and the page may have rows to read
        db.session.rollback()
    fallback = EXPLANATIONS[400 if status < 500 else 500]
    usual_title, advice = EXPLANATIONS.get(status, fallback)
    limit_mb = round((request.max_content_length or 0) / 1024**2)
    advice = translate(advice).format(limit=limit_mb)
    page = render_template(
        _error_template(),
        status=status,
        title=title or usual_title,
        detail=detail or advice,
        entered=drafts.entered(),
    )
    return page, status


def destination() -> str | None:
    """Return the page to come back to after a detour, such as signing in."""
    return with_query(request.path) if request.method == "GET" else referring_path()


def page_for(bp: Blueprint, kind: type[Exception]) -> Callable[[Handler], Handler]:
    """Decorate the function that answers an exception with a page. The API answers with JSON."""

    def register(show_page: Handler) -> Handler:
        bp.app_errorhandler(kind)(partial(_answer, show_page))
        return show_page

    return register


def _error_template() -> str:
    if is_for_visitors():
        return "errors/public.html"
    area = area_of(request.path)
    if area and current_caller().area_actor:
        return area.error_template
    return "errors/error.html"


def _answer(show_page: Handler, error: Exception) -> ResponseReturnValue:
    return problems.respond(error) if is_api_request() else show_page(error)


def _ask_to_sign_in(error: SignInRequired) -> ResponseReturnValue:
    if request.method == "POST" and (page := referring_path()):
        stale_forms.keep_input(page)
    if host := other_host():
        return host.redirect_to_sign_in(destination())
    return redirect(url_for("auth.signin", next=destination()))


def _turn_away_outsider(error: NotAMember) -> ResponseReturnValue:
    """Give the same answer whether or not the organization exists."""
    view = current_app.view_functions[str(request.endpoint)]
    if request.method != "GET" or hasattr(view, "serves_file"):
        return error_page(404)
    if host := other_host():
        return host.redirect_to_sign_in(destination())
    flash(_("That organization does not exist, or you are not a member of it."), "warning")
    return redirect(url_for("organizations.index"))


def _redirect_to_new_slug(moved: Moved) -> ResponseReturnValue:
    arguments = request.view_args or {}
    path = url_for(str(request.endpoint), **arguments, organization_slug=moved.slug)
    # Not permanent, since the organization may take its old slug back. 307 keeps a POST a POST.
    return redirect(path + with_query(""), 302 if request.method == "GET" else 307)


def _forbid_with_reason(error: Exception) -> ResponseReturnValue:
    return error_page(403, str(error))


def _explain_read_only(error: ReadOnly) -> ResponseReturnValue:
    return error_page(403, title=READ_ONLY_TITLE)


def _explain_missing_permission(denied: PermissionDenied) -> ResponseReturnValue:
    if is_for_visitors():
        return error_page(403, _("This is for members only."))
    if "actor" in g and g.actor.is_guest:
        return error_page(403, _("This is not open to guests."))
    grant = current_caller().grant
    if grant and grant.denied_message:
        return error_page(403, grant.denied_message)
    meanings = {permission.name: permission.description for permission in every_permission()}
    return error_page(
        403,
        _(
            "This needs the permission %(name)s (“%(meaning)s”). "
            "An owner of the organization can change your role.",
            name=denied.permission,
            meaning=meanings[denied.permission],
        ),
    )


def _ask_for_two_factor(error: TwoFactorRequired) -> ResponseReturnValue:
    return render_template("errors/two_factor.html", organization=error.organization), 403


def _explain_suspension(error: Suspended) -> ResponseReturnValue:
    return render_template("errors/suspended.html", organization=error.organization), 403


def _explain_outage(error: Exception) -> ResponseReturnValue:
    """Answer 503 if the database or the storage is away."""
    if writes.may_start_again(error):  # a deadlock
        return writes.start_again(error)
    if isinstance(error, OperationalError) and not is_outage(error):
        raise error
    cause = getattr(error, "orig", error)  # the driver's own error, without the statement
    current_app.logger.error("A service is away: %s", fit(str(cause), 500))
    _title, advice = EXPLANATIONS[503]
    return _answer(_http_error, ServiceUnavailable(advice, retry_after=10))


def _explain_dead_link(error: DeadLink) -> ResponseReturnValue:
    return error_page(410, error.message)


def _ask_to_wait(error: TooManyAttempts) -> ResponseReturnValue:
    page, status = error_page(429, error.message)
    return page, status, {"Retry-After": str(error.retry_after)}


def _show_refusal(refusal: Refusal) -> ResponseReturnValue:
    """Show a refusal that no form has caught, if possible on the page that it came from."""
    page = referring_path()
    if page and request.method == "POST" and not has_secret_url():
        flash(refusal.message, "danger")
        return redirect(page)
    return error_page(400, refusal.message)


def _explain_csrf(error: CSRFError) -> ResponseReturnValue:
    if response := stale_forms.redirect_to_fresh_form():
        return response
    return error_page(400, _("This form has expired. Go back, reload the page, and send it again."))


def _not_found(error: NotFound) -> ResponseReturnValue:
    if request.url_rule is None and (path := _corrected_path()):
        return redirect(with_query(path), 308)
    if isinstance(error, Missing):
        return error_page(404, error.description)
    if request.method == "POST" and "organization" in g:
        # A row that never was, or that is another organization's, gets the same words.
        detail = _("Someone may have deleted it since you opened the page. Nothing has been saved.")
        return error_page(404, detail, _("This is no longer there"))
    return error_page(404)


def _corrected_path() -> str | None:
    """Return the path without its capitals and its trailing slash, if that one has a route."""
    corrected = request.path.lower().rstrip("/")
    if corrected == request.path or not local_path(quote(corrected)):
        return None
    routes = current_app.url_map.bind("")
    host = other_host()
    routed = host.path_to_match(routes, corrected) if host else corrected
    exists = routes.test(routed, request.method) or routes.test(f"{routed}/", request.method)
    return corrected if exists else None


def _http_error(error: HTTPException) -> ResponseReturnValue:
    """Show a message that was given to `abort`, but not Werkzeug's own, which is only English."""
    has_own_words = error.description != type(error).description
    page, status = error_page(error.code or 500, error.description if has_own_words else None)
    headers = [(name, value) for name, value in error.get_headers() if name != "Content-Type"]
    return page, status, headers
