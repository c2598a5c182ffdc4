"""Learns an app's name and redirect URIs, from its registration or from its metadata document.

Anyone can do either, so knowing an app grants it nothing. Only a member's consent does.
"""

import re
from datetime import timedelta
from typing import Annotated
from urllib.parse import urlsplit
from uuid import uuid4

from pydantic import BaseModel, Field, ValidationError
from sqlalchemy import select, update

from app.adapters import public_http
from app.adapters.secrets import digest, new_token
from app.domain import rate_limits
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.domain.text import fit
from app.domain.upkeep import housekeeping
from app.features.mcp.models import MAX_NAME_LENGTH, MAX_URL_LENGTH, OAuthClient
from app.features.mcp.settings import LOOPBACK_HOSTS
from app.models import db, now
from app.models.engine import upsert
from app.tenancy import across_organizations

AUTH_METHODS = ["none", "client_secret_basic", "client_secret_post"]
MAX_REDIRECT_URIS = 10
KEEP_UNUSED = timedelta(days=30)
KEEP_USED = timedelta(days=365)
DOCUMENT_LIFETIME = timedelta(hours=1)
# A hosted assistant registers from a few addresses for all of its users.
NEW_CLIENTS_BY_NETWORK = rate_limits.SharedLimit("oauth-client", "120 per hour")

# A URL with no user, no fragment, and nothing that a browser would read differently from Python.
PLAIN_URL = re.compile(
    r"https?://([a-z0-9.-]+|\[::1\])(:[0-9]{1,5})?([/?][\w.~!$&()*+,;=:@%/?-]*)?",
    re.ASCII | re.IGNORECASE,
)

housekeeping.EXPIRING.append(OAuthClient)


class Metadata(BaseModel):
    """What an app says about itself. Whatever else it says is ignored, as RFC 7591 asks."""

    client_name: str | None = None
    redirect_uris: Annotated[list[str], Field(min_length=1, max_length=MAX_REDIRECT_URIS)]
    token_endpoint_auth_method: str | None = None
    token_endpoint_auth_methods_supported: list[str] = Field(default_factory=list)
    client_id: object = None


def register(sent: object, ip_address: str | None) -> tuple[OAuthClient, str, str | None]:
    """Store a new app. Return it, how it authenticates, and its secret if it is to have one."""
    metadata = _read_metadata(sent)
    method = metadata.token_endpoint_auth_method or "client_secret_basic"
    if method not in AUTH_METHODS:
        raise Refusal(f"token_endpoint_auth_method must be one of: {', '.join(AUTH_METHODS)}.")
    secret = None if method == "none" else new_token()
    client = OAuthClient(
        client_id=str(uuid4()),
        name=_name_in(metadata),
        redirect_uris=metadata.redirect_uris,
        secret_hash=digest(secret) if secret else None,
        expires_at=now() + KEEP_UNUSED,
    )
    NEW_CLIENTS_BY_NETWORK.hit(rate_limits.network_of(ip_address))
    with transaction():
        db.session.add(client)
    return client, method, secret


def fetch_if_document(client_id: str, ip_address: str | None) -> None:
    """If the id is a URL, read the app's metadata from there, unless that was done lately."""
    if "://" not in client_id:
        return
    if not _is_plain_url(client_id) or not _is_document_path(urlsplit(client_id).path):
        raise Refusal("A client_id that is a URL must be https, and have a plain path.")
    known = find(client_id)
    if known and known.fetched_at and now() - known.fetched_at < DOCUMENT_LIFETIME:
        return
    NEW_CLIENTS_BY_NETWORK.hit(rate_limits.network_of(ip_address))
    db.session.close()  # so that a slow host holds no connection
    metadata = _fetch(client_id)
    read = {"name": _name_in(metadata), "redirect_uris": metadata.redirect_uris}
    table = OAuthClient.metadata.tables[OAuthClient.__tablename__]
    insert = upsert(table).values(
        client_id=client_id, fetched_at=now(), expires_at=now() + KEEP_UNUSED, **read
    )
    changes = {**read, "fetched_at": now(), "expires_at": now() + KEEP_USED}
    with transaction():
        db.session.execute(insert.on_conflict_do_update(index_elements=["client_id"], set_=changes))


def find(client_id: str) -> OAuthClient | None:
    if len(client_id) > MAX_URL_LENGTH or not client_id.isprintable():
        return None
    with across_organizations("an app belongs to no organization"):
        return db.session.scalar(select(OAuthClient).filter_by(client_id=client_id))


def note_use(client_id: str) -> None:
    """Keep the app known for longer. Call it in a transaction."""
    this_client = update(OAuthClient).filter_by(client_id=client_id)
    with across_organizations("an app belongs to no organization"):
        db.session.execute(this_client.values(expires_at=now() + KEEP_USED))


def may_redirect_to(client: OAuthClient, uri: str) -> bool:
    """Compare exactly, but for the port of a program on the user's computer (RFC 8252)."""
    if not (_is_plain_url(uri) and is_loopback(uri)):
        return uri in client.redirect_uris
    return _without_port(uri) in [_without_port(each) for each in client.redirect_uris]


def is_loopback(uri: str) -> bool:
    return urlsplit(uri).hostname in LOOPBACK_HOSTS


def _fetch(url: str) -> Metadata:
    try:
        reply = public_http.call("GET", url)
    except public_http.Failed as failure:
        raise Refusal(f"Its metadata document could not be read. {failure}") from None
    if reply.status != 200:
        raise Refusal(f"Its metadata document has answered with the status {reply.status}.")
    metadata = _read_metadata(reply.json)
    if metadata.client_id != url:
        raise Refusal("The client_id in its metadata document is not that document's URL.")
    method = metadata.token_endpoint_auth_method or "none"
    if "none" not in (method, *metadata.token_endpoint_auth_methods_supported):
        raise Refusal("Its metadata document must allow the token_endpoint_auth_method none.")
    return metadata


def _read_metadata(sent: object) -> Metadata:
    """Leave out the redirect URIs that are not safe. An app may list some for other servers."""
    if not isinstance(sent, dict):
        raise Refusal("The metadata must be a JSON object.")
    try:
        metadata = Metadata.model_validate(sent)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        field = str(error["loc"][0])
        raise Refusal(f"{field}: {error['msg']}.", field) from None
    metadata.redirect_uris = [uri for uri in metadata.redirect_uris if _is_safe_redirect(uri)]
    if not metadata.redirect_uris:
        raise Refusal(
            "A redirect URI must be https, or http on localhost, with no fragment and at most "
            f"{MAX_URL_LENGTH} characters.",
            "redirect_uris",
        )
    return metadata


def _name_in(metadata: Metadata) -> str:
    name = fit(metadata.client_name or "", MAX_NAME_LENGTH)
    visible = "".join(filter(str.isprintable, name)).strip()
    return visible or str(urlsplit(metadata.redirect_uris[0]).hostname)[:MAX_NAME_LENGTH]


def _is_safe_redirect(uri: str) -> bool:
    return _is_plain_url(uri) and (uri.startswith("https://") or is_loopback(uri))


def _is_plain_url(url: str) -> bool:
    return len(url) <= MAX_URL_LENGTH and bool(PLAIN_URL.fullmatch(url))


def _is_document_path(path: str) -> bool:
    return path not in ("", "/") and {".", ".."}.isdisjoint(path.split("/"))


def _without_port(uri: str) -> tuple[object, ...]:
    parts = urlsplit(uri)
    return parts.scheme, parts.hostname, parts.path, parts.query
