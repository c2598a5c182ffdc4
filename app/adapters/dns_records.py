"""Reads DNS records. An empty result means that there are none; not knowing raises `NoAnswer`."""

from typing import Any

from flask import current_app

TIMEOUT_SECONDS = 4.0


class NoAnswer(Exception):
    """A time-out or a failing name server, which says nothing about the record."""


def texts(name: str) -> set[str]:
    return {b"".join(each.strings).decode(errors="replace").strip() for each in _ask(name, "TXT")}


def alias(name: str) -> str | None:
    return next((each.target.to_text(True).lower() for each in _ask(name, "CNAME")), None)


def addresses(name: str) -> list[str]:
    """IPv6 ones only if there is no other, since many servers have no route to them."""
    return [each.address for each in _ask(name, "A") or _ask(name, "AAAA")]


def _ask(name: str, kind: str) -> list[Any]:
    if name.endswith(".invalid"):  # never exists, so made-up rows cause no traffic (RFC 6761)
        return []
    from dns import exception, nameserver, resolver

    servers = current_app.config["DNS_SERVERS"]
    try:
        asker = resolver.Resolver(configure=not servers)
        if servers:
            asker.nameservers = [nameserver.Do53Nameserver(*server) for server in servers]
        return list(asker.resolve(f"{name}.", kind, lifetime=TIMEOUT_SECONDS))
    except (resolver.NXDOMAIN, resolver.NoAnswer):
        return []
    except exception.DNSException as error:
        raise NoAnswer(name) from error
