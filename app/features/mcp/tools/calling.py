"""Makes a request to the app's own API, within this process, with the caller's own credential.

It goes through the whole app as any other request does. with_api.py has the hooks that know it
for a tool's, by a key in its WSGI environment, which nothing from outside can set.
"""

import json
from base64 import b64decode
from collections.abc import Mapping
from io import BytesIO
from typing import Any
from uuid import UUID

from flask import Response, current_app, g, request
from werkzeug.test import EnvironBuilder

from app.domain.errors import Refusal
from app.features.mcp.tools.catalogue import Argument, Tool
from app.models import databases
from app.tenancy.access import SLUG_ARGUMENT
from app.web.api.openapi import Json

ENDPOINT_KEY = "app.tool_endpoint"
LIST_ENDPOINT = "api_mcp_tools.index"
# Stands in for the slug while a URL is built, which is before the credential has been read.
PLACEHOLDER_SLUG = "_"
FORWARDED_HEADERS = ("Authorization", "User-Agent")


def ask_for_list() -> Response:
    """Ask the API which tools the caller may use. That also shows whether it lets them in."""
    return _send(LIST_ENDPOINT, "GET", {})


def call(tool: Tool, given: Mapping[str, Any]) -> Response:
    """Call the tool's operation, or raise a `Refusal` if the arguments do not make a request."""
    if unknown := given.keys() - tool.arguments.keys():
        known = ", ".join(tool.arguments) or "none"
        raise Refusal(f"There is no argument {min(unknown)[:100]}. It takes: {known}.")
    parts: dict[str, Json] = {"path": {}, "query": {}, "body": {}, "file": {}}
    for name, argument in tool.arguments.items():
        if argument.place == "body":
            if name in given:  # null is a value there, which empties a field
                parts["body"][argument.name] = given[name]
        elif given.get(name) is not None:
            parts[argument.place][argument.name] = _read(name, argument, given[name])
        elif argument.is_required:
            raise Refusal(f"{name}: This is required.")

    options: Json = {"query_string": parts["query"]}
    if tool.operation.takes_file:
        options["data"] = {"file": _file_from(**parts["file"])}
    elif tool.operation.body:
        options |= {"data": json.dumps(parts["body"]), "content_type": "application/json"}
    return _send(str(tool.rule.endpoint), tool.method, parts["path"], **options)


def _read(name: str, argument: Argument, value: object) -> object:
    """Check a value that is not for the body, and turn it into what a URL is built from."""
    if argument.place == "query":
        values = value if isinstance(value, list) else [value]
        if not values:  # it would match every row, and the caller means none
            raise Refusal(f"{name}: Give at least one value, or leave it out.")
        return [each if isinstance(each, str) else json.dumps(each) for each in values]
    if argument.schema.get("format") == "uuid":
        try:
            return UUID(str(value))
        except ValueError:
            raise Refusal(f"{name}: Give an id, as a list or a search has it.") from None
    if argument.schema["type"] == "integer":
        if type(value) is not int:
            raise Refusal(f"{name}: Give a whole number.")
    elif not isinstance(value, str) or not value:
        raise Refusal(f"{name}: Give a text.")
    return value


def _file_from(file_name: str, file_base64: str) -> tuple[BytesIO, str]:
    if not file_name.isprintable():
        raise Refusal("file_name: This contains a control character.")
    try:
        return BytesIO(b64decode("".join(file_base64.split()), validate=True)), file_name
    except ValueError:
        raise Refusal("file_base64: This is not base64.") from None


def _send(endpoint: str, method: str, arguments: Json, **options: Any) -> Response:
    """The response is not read yet, so close it."""
    routes = current_app.url_map.bind("")
    values = {**arguments, SLUG_ARGUMENT: PLACEHOLDER_SLUG}
    try:
        path = routes.build(endpoint, values, method, append_unknown=False)
    except ValueError as error:  # from a converter, as for a value that is not among its choices
        raise Refusal(str(error)[:200]) from None
    headers = [(name, request.headers.get(name, "")) for name in FORWARDED_HEADERS]
    builder = EnvironBuilder(
        path,
        databases.base_url(),
        method=method,
        headers=[*headers, ("X-Request-ID", g.request_id)],
        environ_base={"REMOTE_ADDR": request.remote_addr, ENDPOINT_KEY: endpoint},
        **options,
    )
    return Response.from_app(current_app.wsgi_app, builder.get_environ())  # type: ignore[return-value]
