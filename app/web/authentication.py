"""Ties a browser to its session row, through Flask-Login, and chooses where sign-in lands."""

from flask import Flask, g, redirect, request, session, url_for
from flask_login import LoginManager, UserMixin, current_user, login_user, logout_user
from werkzeug import Response

from app.domain import sessions
from app.domain.sessions import Client
from app.domain.text import fit
from app.models import User, UserSession
from app.tenancy import seats_of
from app.web.security import local_path


class _Token(UserMixin):  # type: ignore[misc]
    """What Flask-Login keeps in the cookie: the session's token, where it expects a user id."""

    def __init__(self, token: str) -> None:
        self.id = token


def init_app(app: Flask) -> None:
    # A global loads the user only when a template asks: the 500 page must not need the database.
    LoginManager(app, add_context_processor=False).user_loader(_load_user)
    app.jinja_env.globals["current_user"] = current_user
    app.after_request(_remember_organization)


def client() -> Client:
    ip_address = request.remote_addr and fit(request.remote_addr, 45)
    return Client(ip_address, request.headers.get("User-Agent", ""))


def signed_in_user() -> User:
    return current_session().user


def current_session() -> UserSession:
    user_session: UserSession = g.user_session
    return user_session


def sign_in(user: User) -> Response:
    """Start a new session, and redirect to where the person was going."""
    destination = local_path(request.args.get("next"))
    sign_out()
    session.permanent = True
    login_user(_Token(sessions.start(user, client())))
    return redirect(destination or home_of(user))


def sign_out() -> None:
    if current_user.is_authenticated:
        sessions.end(current_session())
    logout_user()
    # The CSRF token goes too, so that one planted before sign-in is of no use after it.
    for key in set(session) - {"last_organization"}:
        del session[key]


def home_of(user: User) -> str:
    """The organization that this browser was in last, or the only one, or else the list."""
    slugs = {str(organization.id): organization.slug for organization, _ in seats_of(user.id)}
    slug = slugs.get(session.get("last_organization", ""))
    if slug is None and len(slugs) == 1:
        (slug,) = slugs.values()
    if slug is None:
        return url_for("organizations.index")
    return url_for("dashboard.index", organization_slug=slug)


def _load_user(token: str) -> User | None:
    g.user_session = sessions.resume(token)
    return g.user_session.user if g.user_session else None


def _remember_organization(response: Response) -> Response:
    is_page = request.method == "GET" and response.mimetype == "text/html"
    if is_page and response.status_code == 200 and "organization" in g:
        organization_id = str(g.organization.id)
        if session.get("last_organization") != organization_id:
            session["last_organization"] = organization_id
    return response
