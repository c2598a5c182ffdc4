"""This feature's settings. README.md describes them."""

from typing import Any

from flask import current_app

import config
from app.discovery import feature_exists
from config_reader import Reader

if feature_exists("sso"):
    config.WHEN_CHECKED["ALLOW_SAML"] = "true"


def is_on() -> bool:
    return bool(current_app.config["ALLOW_SAML"])


@config.settings
def _read(env: Reader) -> dict[str, Any]:
    is_allowed = env.flag("ALLOW_SAML", False)
    if is_allowed and not (feature_exists("sso") and Reader(env.environ).flag("ALLOW_SSO", False)):
        env.problems.append("ALLOW_SAML needs ALLOW_SSO, whose rules and pages it uses.")
    return {"ALLOW_SAML": is_allowed, "SAML_PLAN_FEATURE": env.text("SAML_PLAN_FEATURE")}
