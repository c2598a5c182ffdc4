"""The functions and filters that every template can use."""

import re
import zlib
from datetime import UTC, datetime, tzinfo
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlencode
from zoneinfo import ZoneInfo, available_timezones

from flask import Flask, current_app, g, request
from markupsafe import Markup

from app.domain import audit
from app.models import now
from app.tenancy import current_actor, current_seats
from app.tenancy.permissions import role_label
from app.web import navigation

AVATAR_COLOURS = 6  # .avatar-0 and so on in theme.css


def init_app(app: Flask) -> None:
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    app.jinja_env.globals.update(
        can=can,
        current_seats=current_seats,
        icon=icon,
        sections=navigation.sections,
        switch_url=navigation.switch_url,
        this_page=this_page,
    )
    app.jinja_env.filters.update(
        ago=ago,
        avatar=avatar,
        day=day,
        file_size=file_size,
        moment=moment,
        plural=plural,
        role_label=role_label,
        sentence=audit.sentence,
    )


def can(permission: str) -> bool:
    return current_actor().can(permission)


def this_page(**changes: object) -> str:
    """The current URL with some query arguments changed. None removes one."""
    arguments = {
        name: value for name, value in {**request.args.to_dict(), **changes}.items() if value
    }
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


def avatar(name: str, style: str = "") -> Markup:
    """Initials, on a colour that is always the same for the same name."""
    initials = "".join(word[0] for word in re.findall(r"\w+", name.partition("@")[0])[:2])
    colour = zlib.crc32(name.encode()) % AVATAR_COLOURS
    markup = Markup('<span class="avatar avatar-{} {}" aria-hidden="true">{}</span>')
    return markup.format(colour, style, initials.upper() or name[:1])


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def file_size(size: int) -> str:
    """In the units of the upload limits, where 1 MB is 1024 KB."""
    for unit, scale in (("GB", 1024**3), ("MB", 1024**2)):
        if size >= scale:
            return f"{size / scale:.1f} {unit}"
    return f"{-(-size // 1024)} KB"


def day(when: datetime) -> Markup:
    local = when.astimezone(reader_zone())
    return _time(local, f"{local.day} {local:%b %Y}")


def moment(when: datetime) -> Markup:
    local = when.astimezone(reader_zone())
    return _time(local, f"{local.day} {local:%b %Y, %H:%M %Z}")


def ago(when: datetime) -> Markup:
    minutes = int((now() - when).total_seconds() // 60)
    if minutes >= 7 * 24 * 60:
        return day(when)
    for unit, size in (("day", 24 * 60), ("hour", 60), ("minute", 1)):
        if minutes >= size:
            return _time(when, f"{plural(minutes // size, unit)} ago")
    return _time(when, "just now")


def reader_zone() -> tzinfo:
    """The zone that the browser reported, or else UTC."""
    if "zone" not in g:
        name = unquote(request.cookies.get("time_zone", ""))
        g.zone = ZoneInfo(name) if name and name in time_zones() else UTC
    zone: tzinfo = g.zone
    return zone


@cache
def time_zones() -> frozenset[str]:
    return frozenset(available_timezones())


def _time(when: datetime, text: str) -> Markup:
    return Markup('<time datetime="{}">{}</time>').format(when.isoformat(timespec="seconds"), text)
