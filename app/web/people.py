"""How people appear in lists. A macro for each row would take much of a page's time."""

import re
import zlib
from functools import lru_cache
from html import escape

from markupsafe import Markup

AVATAR_COLOURS = 6  # .avatar-0 and so on in theme.css
INITIAL = re.compile(r"\b\w")


def avatar(name: str, style: str = "") -> Markup:
    """Initials, on a colour that is always the same for the same name."""
    return Markup(_avatar(name, escape(style)))  # noqa: S704


def person(name: str, email: str, note: str | None = None) -> Markup:
    """Their avatar and name, with their address below."""
    aside = f' <span class="muted">({Markup.escape(note)})</span>' if note else ""
    below = f"<small>{escape(email)}</small>" if name else ""
    lines = f'<span class="two-lines"><strong>{escape(name or email)}{aside}</strong>{below}</span>'
    return Markup(f'<span class="person">{_avatar(name or email)} {lines}</span>')  # noqa: S704


@lru_cache(4096)
def _avatar(name: str, style: str = "") -> str:
    initials = "".join(INITIAL.findall(name.partition("@")[0])[:2]).upper() or name[:1]
    classes = f"avatar avatar-{zlib.crc32(name.encode()) % AVATAR_COLOURS} {style}"
    return f'<span class="{classes}" aria-hidden="true">{escape(initials)}</span>'
