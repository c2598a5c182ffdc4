"""Response headers, the limit on request bodies, and redirects that stay on this site."""

import re
from collections.abc import Callable

from flask import Flask, Response, current_app, request
from flask_wtf import CSRFProtect
from werkzeug.middleware.proxy_fix import ProxyFix

from app.tenancy.access import View

HEADERS = {
    "Content-Security-Policy": (
        # data: is for the small icons that Bootstrap draws inside form controls.
        "default-src 'self'; img-src 'self' data:; object-src 'none'; base-uri 'none'; "
        "form-action 'self'; frame-ancestors 'none'"
    ),
    "Cache-Control": "private, no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Permissions-Policy": "camera=(), geolocation=(), microphone=()",
    "Referrer-Policy": "same-origin",  # with no-referrer, every form would fail CSRF over HTTPS
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}

# Browsers read "//host" and "/\host" as another site, and drop tabs and newlines before they look.
LOCAL_PATH = re.compile(r"/(?!/)[^\\\x00-\x20\x7f]{0,1000}")

csrf = CSRFProtect()


def init_app(app: Flask) -> None:
    if proxies := app.config["TRUSTED_PROXIES"]:
        app.wsgi_app = ProxyFix(app.wsgi_app, x_for=proxies)  # type: ignore[method-assign]
    elif app.config["BASE_URL"].startswith("https://"):
        app.logger.warning(
            "BASE_URL is https, but no proxy is declared. Behind one, set TRUSTED_PROXIES=1, or "
            "all clients share its address and its rate limits."
        )
    app.before_request(_limit_body)
    app.after_request(_add_headers)


def accepts_uploads(megabytes: int) -> Callable[[View], View]:
    """Let this route take a larger request than MAX_CONTENT_LENGTH allows."""

    def declare(view: View) -> View:
        vars(view)["max_content_length"] = megabytes * 1024 * 1024
        return view

    return declare


def allow_source(app: Flask, directive: str, *sources: str) -> None:
    """Widen the content security policy, as in `allow_source(app, "img-src", "https://a.test")`."""
    if not all(re.fullmatch(r"[^\s;,]+", word, re.ASCII) for word in (directive, *sources)):
        raise ValueError("Give each source as an argument of its own, with no space, ; or comma.")
    held = {name: rest for name, *rest in map(str.split, policy(app).split(";"))}
    # A new directive takes the place of default-src, so it starts with what that allows.
    before = [each for each in held.get(directive, held["default-src"]) if each != "'none'"]
    held[directive] = list(dict.fromkeys([*before, *sources]))
    app.extensions["csp"] = "; ".join(" ".join([name, *rest]) for name, rest in held.items())


def policy(app: Flask) -> str:
    return str(app.extensions.get("csp") or HEADERS["Content-Security-Policy"])


def local_path(url: str | None) -> str | None:
    """The URL if it is a path on this site, so that it is safe to redirect to."""
    return url if url and LOCAL_PATH.fullmatch(url) else None


def referring_path() -> str | None:
    origin = f"{request.scheme}://{request.host}"
    referrer = request.referrer or ""
    return local_path(referrer.removeprefix(origin)) if referrer.startswith(origin) else None


def _limit_body() -> None:
    # Not in the view itself: the CSRF check has read the body by then.
    view = current_app.view_functions.get(request.endpoint or "")
    if request.mimetype == "multipart/form-data" and hasattr(view, "max_content_length"):
        request.max_content_length = vars(view)["max_content_length"]


def _add_headers(response: Response) -> Response:
    own = {name.lower() for name, _ in response.headers}
    headers = HEADERS | {"Content-Security-Policy": policy(current_app)}
    response.headers.extend(pair for pair in headers.items() if pair[0].lower() not in own)
    if current_app.config["BASE_URL"].startswith("https://"):
        response.headers.setdefault("Strict-Transport-Security", "max-age=31536000")
    return response
