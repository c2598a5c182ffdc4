"""Lets another feature add a protocol beside OpenID Connect, under the same rules."""

from collections.abc import Callable
from typing import Any, NamedTuple

from flask import Flask, Response, current_app

from app.features.sso.services.providers import Provider

Trip = dict[str, Any]  # what the browser keeps while it is at the provider


class Protocol(NamedTuple):
    name: str  # stored with each provider
    button: str  # on the owner's page, and it leads to the next
    settings_endpoint: str
    facts_template: str  # terms and descriptions of `provider`, for the owner's page
    # Sends the browser to the provider, with an order to ask who they are if the last argument is
    # true. When it is back, give the trip to `finish_sign_in`.
    leave: Callable[[Provider, Trip, bool], Response]


def add_protocol(app: Flask, protocol: Protocol) -> None:
    app.extensions.setdefault("sso_protocols", {})[protocol.name] = protocol


def added_protocols() -> dict[str, Protocol]:
    return dict(current_app.extensions.get("sso_protocols", {}))
