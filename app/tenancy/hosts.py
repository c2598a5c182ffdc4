"""Hosts' names: their one spelling, and the words that no slug may be."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache
from urllib.parse import urlsplit

from flask import Flask, current_app

from app.models import Organization

NAME = re.compile(r"(?=.{1,253}$)((?!-)[a-z0-9-]{1,63}(?<!-)(\.(?!$)|$))+")

# Words that are, or may become, a page under /organizations/ or a subdomain of your own.
RESERVED = frozenset(
    """
    account admin api app assets auth billing blog cdn dashboard dev docs ftp healthz help
    invitations localhost login mail new operator organizations settings signin signup smtp sso
    static status support www
    """.split()  # noqa: SIM905
)

Source = Callable[[Organization], Iterable[str]]
_SOURCES: list[Source] = []


def normalize(host: str) -> str | None:
    """In lower-case ASCII, without a port or a final dot. None if it is no name."""
    return _normalized(host) if len(host) <= 300 else None


def is_ours(name: str, app: Flask = current_app) -> bool:
    """Whether it is the main host or the operators'."""
    return name in _hosts_of(app.config["BASE_URL"], app.config["OPERATOR_URL"])


def own_hosts(source: Source) -> Source:
    """Decorates a feature's function that names the hosts on which an organization is served."""
    _SOURCES.append(source)
    return source


def of(organization: Organization) -> list[str]:
    return [name for source in _SOURCES for name in source(organization)]


# These two are asked for each link on a page.
@lru_cache(maxsize=256)
def _normalized(host: str) -> str | None:
    name = re.sub(r":[0-9]*\Z", "", host)
    if not name.isascii():
        import idna

        with suppress(UnicodeError):
            name = idna.encode(name, uts46=True).decode()  # which includes NFC
    name = name.lower().removesuffix(".") if name.isascii() else ""
    return name if NAME.fullmatch(name) else None


@lru_cache(maxsize=8)
def _hosts_of(*urls: str) -> set[str | None]:
    return {urlsplit(url).hostname for url in urls}
