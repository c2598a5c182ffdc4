"""Ties a browser to its session row, through Flask-Login, and chooses where sign-in lands."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

from flask import Flask, current_app, g, redirect, request, session, url_for
from flask.typing import ResponseReturnValue
from flask_login import LoginManager, UserMixin, current_user, login_user, logout_user
from werkzeug import Response

from app.domain import sessions, two_factor
from app.domain.history import Client
from app.domain.text import fit
from app.models import User, UserSession
from app.tenancy import seats_of
from app.tenancy.access import is_api_request
from app.tenancy.gate import is_served
from app.web.security import local_path

P = ParamSpec("P")

# What the cookie keeps when its holder signs in or out.
LASTING_KEYS = {"last_organization", "sign_up", "_flashes"}


class _Token(UserMixin):  # type: ignore[misc]
    """What Flask-Login keeps in the cookie: the session's token, where it expects a user id."""

    def __init__(self, token: str) -> None:
        self.id = token


def init_app(app: Flask) -> None:
    # A global loads the user only when a template asks: the 500 page must not need the database.
    manager = LoginManager(app, add_context_processor=False)
    manager.user_loader(_load_user)
    manager.request_loader(lambda _: g.get("key_user"))  # see app/web/api/bearers.py
    app.jinja_env.globals["current_user"] = current_user
    app.after_request(_remember_organization)


def client() -> Client:
    ip_address = request.remote_addr and fit(request.remote_addr, 45)
    return Client(ip_address, request.headers.get("User-Agent", ""))


def signed_in_user() -> User:
    return current_session().user


def user_if_signed_in() -> User | None:
    return signed_in_user() if current_user.is_authenticated else None


def current_session() -> UserSession:
    user_session: UserSession = g.user_session
    return user_session


def recently_authenticated(
    view: Callable[P, ResponseReturnValue],
) -> Callable[P, ResponseReturnValue]:
    """For a sensitive change. The view must answer GET too: that is how people come back to it."""

    @wraps(view)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> ResponseReturnValue:
        if not sessions.is_recent(current_session()):
            return redirect(url_for("auth.confirm", next=request.path))
        return view(*args, **kwargs)

    return guarded


def sign_in(user: User, to: str | None = None) -> Response:
    """Every way in ends here, so none of them gets round the second factor."""
    if not user.two_factor_enabled_at:
        return start_session(user, to)
    to = to or destination()
    sign_out()
    session["second_factor"] = two_factor.begin_sign_in(user)
    return_later(to)
    return redirect(url_for("auth.second_factor"))


def start_session(user: User, to: str | None = None) -> Response:
    """For a user who has given every factor. Redirects to where they were going."""
    to = to or destination() or landing(user, "AFTER_SIGNIN_PATH")
    sign_out()
    session.permanent = True
    login_user(_Token(sessions.start(user, client())))
    return redirect(to)


def sign_out() -> None:
    if current_user.is_authenticated:
        sessions.end(g.session_token)
    logout_user()
    # The CSRF token goes too, so that one planted before sign-in is of no use after it.
    for key in set(session) - LASTING_KEYS:
        del session[key]


def destination() -> str | None:
    """Where the person was going when they had to sign in."""
    return local_path(request.args.get("next")) or local_path(session.get("return_to"))


def return_later(path: str | None) -> None:
    """Keep the destination in the cookie, for a detour that `next` cannot follow, as by mail."""
    session["return_to"] = path


def landing(user: User, setting: str) -> str:
    """The setting's path, with {slug} for the organization last visited, or the only one."""
    path: str = current_app.config[setting] or "/organizations/{slug}/dashboard"
    slugs = {str(place.id): place.slug for place, _ in seats_of(user.id) if is_served(place)}
    slug = slugs.get(session.get("last_organization", ""))
    if slug is None and len(slugs) == 1:
        (slug,) = slugs.values()
    if slug is None and "{slug}" in path:
        return url_for("organizations.index")
    return path.replace("{slug}", slug or "")


def _load_user(token: str) -> User | None:
    if is_api_request():
        return None
    g.session_token, g.user_session = token, sessions.resume(token)
    return g.user_session.user if g.user_session else None


def _remember_organization(response: Response) -> Response:
    is_page = request.method == "GET" and response.mimetype == "text/html"
    if is_page and response.status_code == 200 and "organization" in g:
        organization_id = str(g.organization.id)
        if session.get("last_organization") != organization_id:
            session["last_organization"] = organization_id
    return response
