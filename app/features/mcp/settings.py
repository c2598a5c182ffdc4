"""The setting that turns this feature on, and the addresses that follow from BASE_URL."""

from typing import Any, Literal
from urllib.parse import urlsplit

from flask import current_app

import config
from app.discovery import feature_exists
from app.models import databases
from app.tenancy.access import API_PREFIX
from config_reader import Reader

# What a token is for. OAuth calls it a resource, and names it by its URL.
Audience = Literal["mcp", "api"]
PATHS: dict[Audience, str] = {"mcp": "/mcp", "api": API_PREFIX}
LOOPBACK_HOSTS = ("localhost", "127.0.0.1", "::1")

if feature_exists("api"):
    config.WHEN_CHECKED["ALLOW_MCP"] = "true"


def is_on() -> bool:
    return bool(current_app.config["ALLOW_MCP"])


def url_of(audience: Audience) -> str:
    return databases.base_url() + PATHS[audience]


def challenge_for(audience: Audience, error: str = "") -> str:
    """Return the WWW-Authenticate header from which a client learns how to get a token."""
    metadata = f"/.well-known/oauth-protected-resource{PATHS[audience]}"
    header = f'Bearer resource_metadata="{databases.base_url()}{metadata}"'
    header += ', scope="read write"'
    return f'{header}, error="{error}"' if error else header


@config.settings
def _read(env: Reader) -> dict[str, Any]:
    is_allowed = env.flag("ALLOW_MCP", False)
    if is_allowed and not feature_exists("api"):
        env.problems.append("ALLOW_MCP needs app/features/api, whose operations are its tools.")
    if is_allowed and not _is_safe_for_tokens(config.read_base_url(Reader(env.environ))):
        env.problems.append("ALLOW_MCP needs a BASE_URL that is https, or on localhost.")
    return {"ALLOW_MCP": is_allowed}


def _is_safe_for_tokens(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    return url.startswith("https://") or host in LOOPBACK_HOSTS or host.endswith(".localhost")
