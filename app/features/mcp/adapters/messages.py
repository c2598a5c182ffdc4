"""Reads and writes MCP's JSON-RPC messages over HTTP, in the two revisions that are served.

The older revision begins with `initialize`. In the current one, each request says in `_meta` which
revision it speaks, and repeats that and its method in headers, for proxies to route by.
"""

import json
from base64 import b64encode
from typing import Any, NamedTuple

from flask import Response, current_app, request
from mcp_types import PROTOCOL_VERSION_META_KEY, SERVER_INFO_META_KEY, jsonrpc, methods
from pydantic import ValidationError

Json = dict[str, Any]

CURRENT = "2026-07-28"
PREVIOUS = "2025-11-25"
METHODS = {
    CURRENT: ("server/discover", "tools/list", "tools/call"),
    PREVIOUS: ("initialize", "ping", "tools/list", "tools/call"),
}


class Message(NamedTuple):
    """A request that fits the schema of its revision."""

    id: int | str
    revision: str
    method: str
    params: Json


class Failure(Exception):
    """A JSON-RPC error, with the HTTP status that it is sent with."""

    def __init__(self, status: int, code: int, text: str, data: Json | None = None) -> None:
        self.status = status
        self.error = {"code": code, "message": text} | ({"data": data} if data else {})

    def response(self, message_id: int | str | None) -> Response:
        # The older revision's schema has no null for an id, and the current one allows none.
        answered = {} if message_id is None else {"id": message_id}
        return _json_response({"jsonrpc": "2.0", **answered, "error": self.error}, self.status)


def refusal(status: int, text: str) -> Failure:
    return Failure(status, jsonrpc.INVALID_REQUEST, text)


def wrong_parameter(text: str) -> Failure:
    return Failure(200, jsonrpc.INVALID_PARAMS, text)


def parse() -> jsonrpc.JSONRPCRequest | None:
    """Return the request in the body, or None for a message that needs no answer."""
    if not request.is_json:
        raise refusal(415, "Send JSON, with the header Content-Type: application/json.")
    try:
        sent = jsonrpc.jsonrpc_message_adapter.validate_json(request.get_data())
    except ValidationError as invalid:
        if invalid.errors()[0]["type"] == "json_invalid":
            raise Failure(400, jsonrpc.PARSE_ERROR, "The body is not JSON.") from None
        raise refusal(400, "Send one JSON-RPC 2.0 message.") from None
    if isinstance(sent, jsonrpc.JSONRPCNotification) and "id" in request.get_json():
        raise refusal(400, "A request's id must be a string or a whole number.")
    return sent if isinstance(sent, jsonrpc.JSONRPCRequest) else None


def check(sent: jsonrpc.JSONRPCRequest) -> Message:
    """Work out the request's revision, and hold it to that one's rules."""
    params = sent.params or {}
    revision = _revision_of(sent.method, params)
    if sent.method not in METHODS[revision]:
        status = 404 if revision == CURRENT else 200
        text = f"This server offers tools alone: {', '.join(METHODS[revision])}."
        raise Failure(status, jsonrpc.METHOD_NOT_FOUND, text)
    try:
        methods.validate_client_request(sent.method, revision, params)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        text = f"{'.'.join(str(part) for part in error['loc'])[:200]}: {error['msg']}."
        raise Failure(400 if revision == CURRENT else 200, jsonrpc.INVALID_PARAMS, text) from None
    if revision == CURRENT and sent.method == "tools/call":
        _require_header("Mcp-Name", params["name"])
    return Message(sent.id, revision, sent.method, params)


def introduction(instructions: str) -> Json:
    """Return the result of `initialize` or of `server/discover`."""
    return {
        "protocolVersion": PREVIOUS,  # whichever the client has offered
        "supportedVersions": list(METHODS),
        "capabilities": {"tools": {}},
        "serverInfo": _server_info(),
        "instructions": instructions,
    }


def respond(message: Message, result: Json) -> Response:
    """Send a result. mcp-types leaves out the fields that the revision or the method lacks."""
    if message.revision == CURRENT:
        meta = {**result.get("_meta", {}), SERVER_INFO_META_KEY: _server_info()}
        # A list depends on the caller's role, which can change at any time.
        result |= {"resultType": "complete", "ttlMs": 0, "cacheScope": "private", "_meta": meta}
    shaped = methods.serialize_server_result(message.method, message.revision, result)
    return _json_response({"jsonrpc": "2.0", "id": message.id, "result": shaped}, 200)


def _revision_of(method: str, params: Json) -> str:
    header = request.headers.get("MCP-Protocol-Version")
    meta = params.get("_meta")
    named = meta.get(PROTOCOL_VERSION_META_KEY) if isinstance(meta, dict) else None
    if named is None:
        if header == CURRENT or method == "server/discover":
            text = f"params._meta needs {PROTOCOL_VERSION_META_KEY}."
            raise Failure(400, jsonrpc.INVALID_PARAMS, text)
        if method == "initialize" or header in (None, PREVIOUS):
            return PREVIOUS
        raise _unsupported(str(header))
    _require_header("MCP-Protocol-Version", named)
    _require_header("Mcp-Method", method)
    if str(named) not in METHODS:
        raise _unsupported(named)
    return str(named)


def _require_header(name: str, value: object) -> None:
    """A client wraps a value in base64 if a header could not hold it as it is."""
    wrapped = f"=?base64?{b64encode(str(value).encode()).decode()}?="
    sent = request.headers.get(name, "").strip()
    if sent not in (value, wrapped):
        raise Failure(400, jsonrpc.HEADER_MISMATCH, f"The header {name} must match the body.")


def _unsupported(revision: str) -> Failure:
    data = {"supported": list(METHODS), "requested": revision}
    text = f"This server speaks the revisions {CURRENT} and {PREVIOUS}."
    return Failure(400, jsonrpc.UNSUPPORTED_PROTOCOL_VERSION, text, data)


def _server_info() -> Json:
    return {"name": current_app.config["APP_NAME"], "version": "1"}


def _json_response(body: Json, status: int) -> Response:
    # Flask's own JSON would sort a tool's arguments by name.
    return Response(json.dumps(body, ensure_ascii=False), status, mimetype="application/json")
