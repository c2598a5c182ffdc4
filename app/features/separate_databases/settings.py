"""This feature's settings. README.md describes them."""

from pathlib import Path
from typing import Any

from flask import current_app

import config
from app.discovery import feature_exists
from config_reader import Reader

FOLDER = "organizations"  # in DATA_DIR
FILE = "app.sqlite3"
NEEDS_SUBDOMAINS = "TENANT_DOMAIN and app/features/hostnames, since each is served at a subdomain."


def is_possible() -> bool:
    """Say whether an organization can be moved. Whatever keeps a move safe goes by this."""
    return bool(current_app.config.get("TENANT_DOMAIN"))


def is_in_use() -> bool:
    """Say whether one has ever been moved. Until then, no page spends a query on this feature."""
    return is_possible() and root().exists()


def root() -> Path:
    """Return the folder that holds each organization's own."""
    return Path(current_app.config["DATA_DIR"], FOLDER)


@config.settings
def _read(env: Reader) -> dict[str, Any]:
    is_for_all = env.flag("SEPARATE_DATABASES", False)
    if is_for_all and not (feature_exists("hostnames") and env.text("TENANT_DOMAIN")):
        env.problems.append(f"SEPARATE_DATABASES needs {NEEDS_SUBDOMAINS}")
    if is_for_all and env.text("SINGLE_ORGANIZATION"):
        env.problems.append("Set either SEPARATE_DATABASES or SINGLE_ORGANIZATION.")
    return {
        "SEPARATE_DATABASES": is_for_all,
        "SEPARATE_DATABASES_PLAN_FEATURE": env.text("SEPARATE_DATABASES_PLAN_FEATURE"),
    }
