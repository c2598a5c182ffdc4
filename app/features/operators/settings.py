"""The console's settings, and the address that they give it. README.md describes each one."""

import re
from typing import Any
from urllib.parse import urlsplit

from flask import current_app

import config
from app.domain import mail
from app.tenancy import hosts
from config_reader import Reader

hosts.register_host_setting("OPERATOR_HOST")


def console_link(endpoint: str, **values: object) -> str:
    """Return the whole URL of a page of the console, which is on OPERATOR_HOST if that is set."""
    link = mail.main_link(endpoint, **values)
    host = current_app.config["OPERATOR_HOST"]
    if not host:
        return link
    base_url: str = current_app.config["BASE_URL"]
    return f"{urlsplit(base_url).scheme}://{host}{link.removeprefix(base_url)}"


@config.settings
def _settings(env: Reader) -> dict[str, Any]:
    return {
        "OPERATOR_SESSION_MINUTES": env.number("OPERATOR_SESSION_MINUTES", 60, most=720),
        "OPERATOR_HOST": _host(env),
        **_proxy_settings(env),
    }


def _host(env: Reader) -> str:
    host = env.text("OPERATOR_HOST").lower()
    main_host = urlsplit(config.read_base_url(env)).netloc.lower()
    is_well_formed = re.fullmatch(r"[a-z0-9.-]+(:\d+)?", host)
    if host and (not is_well_formed or host == main_host):
        env.problems.append("OPERATOR_HOST must be a host of its own, as in ops.example.com")
    return host


def _proxy_settings(env: Reader) -> dict[str, str]:
    """Read those of an identity-aware proxy. The defaults suit Cloudflare Access."""
    proxy = env.both_or_neither("OPERATOR_PROXY_ISSUER", "OPERATOR_PROXY_AUDIENCE")
    issuer = proxy["OPERATOR_PROXY_ISSUER"]
    keys_url = env.text("OPERATOR_PROXY_KEYS_URL", f"{issuer.rstrip('/')}/cdn-cgi/access/certs")
    is_https_or_local = re.match(r"https://\w|http://(localhost|127\.0\.0\.1)[:/]", keys_url)
    if issuer and not is_https_or_local:
        env.problems.append("OPERATOR_PROXY_KEYS_URL must be a URL that starts with https://.")
    return proxy | {
        "OPERATOR_PROXY_KEYS_URL": keys_url,
        "OPERATOR_PROXY_HEADER": env.text("OPERATOR_PROXY_HEADER", "Cf-Access-Jwt-Assertion"),
    }
