"""Chooses each request's language: the account's, else the visitor's, else the browser's."""

from contextlib import suppress
from functools import cache
from typing import Any

from flask import Flask, Response, current_app, request
from flask_login import current_user
from sqlalchemy.exc import SQLAlchemyError

import config
from app import i18n
from app.domain.operations import transaction
from app.i18n import ENGLISH, catalogues, templates
from app.models import User
from app.tenancy.access import is_api_request, is_console_request
from config_reader import Reader

COOKIE = "language"


@config.settings
def _settings(env: Reader) -> dict[str, Any]:
    languages = {code: catalogues.named(code) for code in env.words("LANGUAGES") or [ENGLISH]}
    for missing in (code for code, language in languages.items() if language is None):
        env.problems.append(
            f"Leave {missing} out of LANGUAGES until: flask translations add {missing}"
        )
    return {"LANGUAGES": list(dict.fromkeys(languages.values()))}


def init_app(app: Flask) -> None:
    templates.install(app.jinja_env)
    if app.config["LANGUAGES"] == [ENGLISH] and app.config["APP_ENV"] == "production":
        # Only there, since a test may change the setting after its templates are compiled.
        app.jinja_env.add_extension(templates.EnglishOnly)
    app.jinja_env.globals.update(language_tag=tag, is_right_to_left=is_right_to_left)
    app.jinja_env.globals.update(language_names=names, current_language=i18n.current_language)
    app.before_request(_begin)
    app.after_request(_declare)


def names() -> dict[str, str]:
    """Those to choose from, each in its own words. Empty if there is no choice."""
    languages = current_app.config["LANGUAGES"]
    return {each: _name_of(each) for each in languages} if len(languages) > 1 else {}


def tag() -> str:
    language = i18n.current_language()
    return "ar-XB" if language == catalogues.PSEUDO else language.replace("_", "-")


def is_right_to_left() -> bool:
    language = i18n.current_language()
    return language != ENGLISH and catalogues.locale(language).text_direction == "rtl"


def remember_for(user: User) -> None:
    """At sign-in, since neither their mail nor another host can see this browser's cookie."""
    if names():
        with transaction():
            user.chosen_language = user.chosen_language or _offered(request.cookies.get(COOKIE))
            user.browser_language = of_browser()


def of_browser() -> str:
    """Werkzeug's best match for "de-CH, en;q=0.5" would be English."""
    languages: list[str] = current_app.config["LANGUAGES"]
    for wanted in (name for name, quality in request.accept_languages[:20] if quality):
        exact = wanted.lower().replace("-", "_")
        related = [each for each in languages if each.split("_")[0] == exact.split("_")[0]]
        if related:
            return min(related, key=lambda each: (each.lower() != exact, "_" in each))
    return languages[0]


def _begin() -> None:
    has_choice = current_app.config["LANGUAGES"] != [ENGLISH]
    if has_choice and not (is_console_request() or is_api_request()):
        i18n.speak(cache(_choose))


def _choose() -> str:
    chosen = None
    with suppress(SQLAlchemyError):  # the page that says so needs a language too
        chosen = _offered(getattr(current_user, "chosen_language", None))
    return chosen or _offered(request.cookies.get(COOKIE)) or of_browser()


def _offered(language: str | None) -> str | None:
    return language if language in current_app.config["LANGUAGES"] else None


def _declare(response: Response) -> Response:
    if response.mimetype == "text/html" and len(current_app.config["LANGUAGES"]) > 1:
        response.vary.add("Accept-Language")
    return response


@cache
def _name_of(language: str) -> str:
    if language in (ENGLISH, catalogues.PSEUDO):
        return "English" if language == ENGLISH else "Þšéúðó"
    name = catalogues.locale(language).display_name or language
    return name[0].upper() + name[1:]
