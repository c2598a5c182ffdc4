"""The functions and filters that every template can use."""

import re
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from pathlib import Path
from urllib.parse import urlencode

from flask import Flask, current_app, request
from markupsafe import Markup

from app.domain import audit, flags
from app.domain.accounts import history
from app.domain.onboarding import social
from app.domain.text import humanize, plural
from app.tenancy import current_actor, current_seats
from app.tenancy.caller import current_caller
from app.tenancy.permissions import role_label
from app.web import navigation, slots, times
from app.web.people import avatar, person

# The first match wins: most browsers also claim to be the ones further on.
BROWSERS = {
    "Edg": "Edge", "OPR/": "Opera", "Firefox/": "Firefox", "FxiOS/": "Firefox",
    "Chrome/": "Chrome", "CriOS/": "Chrome", "Safari/": "Safari",
}  # fmt: skip
SYSTEMS = {
    "iPhone": "iPhone", "iPad": "iPad", "Android": "Android", "Windows": "Windows",
    "Macintosh": "macOS", "CrOS": "ChromeOS", "Linux": "Linux",
}  # fmt: skip


def init_app(app: Flask) -> None:
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    app.jinja_env.globals.update(
        can=can,
        current_caller=current_caller,
        current_seats=current_seats,
        flag=flags.flag,
        icon=icon,
        present_blueprint=navigation.present_blueprint,
        reader_zone=times.reader_zone,
        sections=navigation.sections,
        slot=slots.slot,
        social_services=social.available,
        switch_url=navigation.switch_url,
        this_page=this_page,
    )
    app.jinja_env.filters.update(
        ago=times.ago,
        avatar=avatar,
        person=person,
        day=times.day,
        device=device,
        display=display,
        duration=times.duration,
        file_size=file_size,
        history_sentence=history.sentence,
        humanize=humanize,
        icon=icon,  # as "name"|icon, it is worked out once, when the template is compiled
        moment=times.moment,
        plural=plural,
        qr_code=qr_code,
        role_label=role_label,
        sentence=audit.sentence,
    )


def can(permission: str) -> bool:
    return current_actor().can(permission)


def this_page(**changes: object) -> str:
    """The current URL with some query arguments changed. None removes one."""
    arguments = {name: value for name, value in (request.args.to_dict() | changes).items() if value}
    return f"{request.path}?{urlencode(arguments)}".removesuffix("?")


@cache
def icon(name: str) -> Markup:
    """One of Bootstrap Icons, inline. The whole sprite is 1.1 MB, so pages never load it."""
    folder = Path(str(current_app.blueprints["bootstrap"].static_folder))
    sprite = (folder / "icons/bootstrap-icons.svg").read_text()
    found = re.search(rf' id="{re.escape(name)}">(.*?)</symbol>', sprite)
    if found is None:
        raise LookupError(f"Bootstrap Icons has no icon named {name!r}.")
    svg = '<svg class="icon" viewBox="0 0 16 16" aria-hidden="true">{}</svg>'
    return Markup(svg.format(found[1]))  # noqa: S704


def qr_code(text: str) -> str:
    """As the `src` of an image."""
    import segno

    return segno.make_qr(text).svg_data_uri(scale=4, light="#fff")


def display(value: object) -> str:
    """Any column's value, as people read it."""
    match value:
        case None:
            return "—"
        case bool():
            return "Yes" if value else "No"
        case datetime():
            return times.moment(value)
        case date():
            return times.day(value)
        case Decimal():
            return f"{value:,}"
    return str(value)


def file_size(size: int) -> str:
    """In the units of the upload limits, where 1 MB is 1024 KB."""
    for unit, scale in (("GB", 1024**3), ("MB", 1024**2)):
        if size >= scale:
            return f"{size / scale:.1f} {unit}"
    return f"{-(-size // 1024)} KB"


def device(user_agent: str) -> str:
    """Enough for people to know their own, as in "Firefox on Linux"."""
    browser = next((name for mark, name in BROWSERS.items() if mark in user_agent), None)
    system = next((name for mark, name in SYSTEMS.items() if mark in user_agent), None)
    return " on ".join(filter(None, [browser, system])) or user_agent[:40] or "Unknown device"
