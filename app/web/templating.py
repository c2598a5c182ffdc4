"""The functions and filters that every template can use."""

import re
from functools import cache
from pathlib import Path
from urllib.parse import urlencode

from flask import Flask, current_app, request
from markupsafe import Markup

from app.domain import billing, flags
from app.domain.accounts import history
from app.domain.onboarding import social
from app.domain.text import humanize, plural
from app.i18n import _, known_language
from app.tenancy import current_actor, current_workspaces
from app.tenancy.caller import current_caller
from app.tenancy.permissions import role_label
from app.web import events, facts, navigation, row_pages, slots, states, times, values
from app.web.people import avatar, person

# The first match wins: most browsers also claim to be the ones further on.
BROWSERS = {
    "Edg": "Edge",
    "OPR/": "Opera",
    "Firefox/": "Firefox",
    "FxiOS/": "Firefox",
    "Chrome/": "Chrome",
    "CriOS/": "Chrome",
    "Safari/": "Safari",
}
SYSTEMS = {
    "iPhone": "iPhone",
    "iPad": "iPad",
    "Android": "Android",
    "Windows": "Windows",
    "Macintosh": "macOS",
    "CrOS": "ChromeOS",
    "Linux": "Linux",
}


def init_app(app: Flask) -> None:
    app.jinja_env.trim_blocks = True
    app.jinja_env.lstrip_blocks = True
    events.init_app(app)
    states.init_app(app)
    app.jinja_env.globals.update(
        additions=slots.additions,
        can=can,
        current_caller=current_caller,
        current_workspaces=current_workspaces,
        facts_of=facts.facts_of,
        flag=flags.flag,
        has_feature=billing.has,
        icon=icon,
        known_language=known_language,
        may_open=row_pages.may_open,
        present_blueprint=navigation.present_blueprint,
        reader_zone=times.reader_zone,
        row_url=row_pages.row_url,
        sections=navigation.sections,
        slot=slots.slot,
        social_services=social.available,
        switch_url=navigation.switch_url,
        this_page=this_page,
    )
    app.jinja_env.filters.update(
        ago=times.ago,
        alphabetical=values.alphabetical,
        avatar=avatar,
        day=times.day,
        device=device,
        display=values.display,
        duration=times.duration,
        email_link=values.email_link,
        file_size=values.file_size,
        history_sentence=history.sentence,
        humanize=humanize,
        icon=icon,
        link=values.link,
        moment=times.moment,
        person=person,
        plural=plural,
        qr_code=qr_code,
        role_label=role_label,
        value=values.value,
        web_link=values.web_link,
    )


def can(permission: str) -> bool:
    """Say whether the current actor has a permission."""
    return current_actor().can(permission)


def this_page(**changes: object) -> str:
    """Return the current URL with some query arguments changed. None removes one."""
    kept = [pair for pair in request.args.items(multi=True) if pair[0] not in changes]
    query = urlencode([(name, value) for name, value in (*kept, *changes.items()) if value])
    return f"{request.path}?{query}" if query else request.path


@cache
def icon(name: str) -> Markup:
    """Draw one of Bootstrap Icons inline. The whole sprite is 1.1 MB, so pages never load it."""
    folder = Path(str(current_app.blueprints["bootstrap"].static_folder))
    sprite = (folder / "icons/bootstrap-icons.svg").read_text()
    found = re.search(rf' id="{re.escape(name)}">(.*?)</symbol>', sprite)
    if found is None:
        raise LookupError(f"Bootstrap Icons has no icon named {name!r}.")
    words = name.split("-")
    # theme.css mirrors an icon that points sideways, for languages that read from right to left.
    style = "icon icon-pointing" if "left" in words or "right" in words else "icon"
    svg = '<svg class="{}" viewBox="0 0 16 16" aria-hidden="true">{}</svg>'
    return Markup(svg.format(style, found[1]))  # noqa: S704


def qr_code(text: str) -> str:
    """Encode text as a QR code, for the `src` of an image."""
    import segno

    return segno.make_qr(text).svg_data_uri(scale=4, light="#fff")


def device(user_agent: str) -> str:
    """Name a device well enough for people to know their own, as in "Firefox on Linux"."""
    browser = _first_match(BROWSERS, user_agent)
    system = _first_match(SYSTEMS, user_agent)
    if browser and system:
        return _("%(browser)s on %(system)s", browser=browser, system=system)
    return browser or system or user_agent[:40] or _("Unknown device")


def _first_match(names: dict[str, str], user_agent: str) -> str | None:
    for mark, name in names.items():
        if mark in user_agent:
            return name
    return None
