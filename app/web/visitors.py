"""What an organization's public pages get by default: a rate limit, and links that stay secret."""

from collections.abc import Callable

from flask import Flask, Response, current_app, request

from app.adapters.secrets import LINK_TOKEN
from app.domain import rate_limits
from app.domain.rate_limits import Limit
from app.tenancy import current_organization
from app.tenancy.access import View, is_for_visitors


def init_app(app: Flask) -> None:
    app.before_request(_count_post)
    app.after_request(_keep_link_secret)


def limit_posts(limit: Limit) -> Callable[[View], View]:
    """Another limit than the usual one for an `@any_visitor` view, by client and organization."""

    def declare(view: View) -> View:
        vars(view)["post_limit"] = limit
        return view

    return declare


def has_secret_url() -> bool:
    return bool(LINK_TOKEN.search(request.full_path))


def _count_post() -> None:
    if request.method not in ("GET", "HEAD", "OPTIONS") and is_for_visitors():
        view = current_app.view_functions[str(request.endpoint)]
        limit: Limit = getattr(view, "post_limit", rate_limits.VISITOR_POSTS_BY_CLIENT)
        limit.hit(current_organization().id, rate_limits.network_of(request.remote_addr))


def _keep_link_secret(response: Response) -> Response:
    if has_secret_url():
        # The site's name alone is what the CSRF check needs of a form's referrer.
        response.headers["Referrer-Policy"] = "strict-origin"
        response.headers["X-Robots-Tag"] = "noindex, nofollow"
    return response
