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


def accepts_uploads(megabytes: int, *, as_text_too: bool = False) -> Callable[[View], View]:
    """Let a view take a larger upload than MAX_CONTENT_LENGTH allows.

    With `as_text_too`, a text field of its form may be as large, for what is pasted into it.
    """

    def declare(view: View) -> View:
        vars(view)["max_content_length"] = megabytes * 1024 * 1024
        vars(view)["takes_long_text"] = as_text_too
        return view

    return declare


def allow_source(app: Flask, directive: str, *sources: str) -> None:
    """Widen the content security policy, as in `allow_source(app, "img-src", "https://a.test")`."""
    if not all(re.fullmatch(r"[^\s;,]+", word, re.ASCII) for word in (directive, *sources)):
        raise ValueError("Give each source as an argument of its own, with no space, ; or comma.")
    directives = {}
    for text in policy(app).split(";"):
        name, *values = text.split()
        directives[name] = values
    # A new directive takes the place of default-src, so it starts with what that allows.
    allowed = directives.get(directive, directives["default-src"])
    allowed = [source for source in allowed if source != "'none'"]
    directives[directive] = list(dict.fromkeys([*allowed, *sources]))
    texts = [" ".join([name, *values]) for name, values in directives.items()]
    app.extensions["csp"] = "; ".join(texts)


def policy(app: Flask) -> str:
    """Return the content security policy, with whatever `allow_source` has added."""
    return str(app.extensions.get("csp") or HEADERS["Content-Security-Policy"])


def local_path(url: str | None) -> str | None:
    """Return the URL if it is a path on this site, which is safe to redirect to."""
    return url if url and LOCAL_PATH.fullmatch(url) else None


def referring_path() -> str | None:
    """Return the path of the page that the request came from, if that is on this host."""
    origin = f"{request.scheme}://{request.host}"
    referrer = request.referrer or ""
    return local_path(referrer.removeprefix(origin)) if referrer.startswith(origin) else None


def url_answers_get() -> bool:
    """Say whether the request's route is also a page, so that a redirect can lead back to it."""
    return request.url_rule is not None and "GET" in (request.url_rule.methods or ())


def _limit_body() -> None:
    """Apply `accepts_uploads`. In the view it would be too late: the CSRF check reads the body."""
    view = current_app.view_functions.get(request.endpoint or "")
    limit = getattr(view, "max_content_length", None)
    if limit is not None and request.mimetype == "multipart/form-data":
        request.max_content_length = limit
        if getattr(view, "takes_long_text", False):
            request.max_form_memory_size = limit


def _add_headers(response: Response) -> Response:
    """Add each header that the view has not set itself."""
    response.headers.setdefault("Content-Security-Policy", policy(current_app))
    for name, value in HEADERS.items():
        response.headers.setdefault(name, value)
    if current_app.config["BASE_URL"].startswith("https://"):
        response.headers.setdefault("Strict-Transport-Security", "max-age=31536000")
    return response
