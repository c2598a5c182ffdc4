"""Says which operations are tools, and describes each from its declaration."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from flask import Flask
from pydantic import BaseModel
from werkzeug.routing import Rule

from app.tenancy.access import SLUG_ARGUMENT, access_of
from app.web.api import declared_operations, descriptions
from app.web.api.openapi import Json
from app.web.api.operations import Operation

# With one of these, an app could get access that outlives its connection, or end everyone's.
WITHHELD_PERMISSIONS = {"keys:manage", "members:assign", "org:delete", "roles:manage"}
FILE_ARGUMENTS: Json = {
    "file_name": {"type": "string", "minLength": 1},
    "file_base64": {"type": "string", "description": "The file's bytes, up to 700 KB, in base64."},
}

Place = Literal["path", "query", "body", "file"]


class Argument(NamedTuple):
    place: Place
    name: str  # in that place
    schema: Json
    is_required: bool


@dataclass(frozen=True)
class Tool:
    name: str
    rule: Rule
    method: str
    view: Callable[..., Any]
    operation: Operation
    arguments: dict[str, Argument]
    described: Json  # as tools/list has it

    @property
    def is_read_only(self) -> bool:
        return self.method == "GET"


def every_tool(app: Flask) -> dict[str, Tool]:
    """Return the tools by name, in order. They follow from the code alone, so they are kept."""
    if "tools" not in app.extensions:
        app.extensions["tools"] = _find_tools(app)
    tools: dict[str, Tool] = app.extensions["tools"]
    return tools


def is_open_to_apps(view: Callable[..., Any]) -> bool:
    """Say whether a view may be called as a tool, or with a connected app's token at all."""
    operation: Operation | None = getattr(view, "operation", None)
    if operation and operation.tool is not None:
        return operation.tool
    access = getattr(view, "access", None)
    return access is None or WITHHELD_PERMISSIONS.isdisjoint(access.permissions)


def _find_tools(app: Flask) -> dict[str, Tool]:
    operations = declared_operations(app)
    tools = {}
    for rule in app.url_map.iter_rules():
        view = app.view_functions[rule.endpoint]
        is_within_reach = access_of(app, rule).who == "member" or hasattr(view, "for_delegates")
        if rule.endpoint not in operations or not is_within_reach or not is_open_to_apps(view):
            continue
        for method in sorted(set(rule.methods or ()) - {"HEAD", "OPTIONS"}):
            name = descriptions.name_of(rule)
            while name in tools:  # a view with several routes or methods
                name += f"_{method.lower()}"
            tools[name] = _tool(name, rule, method, view, operations[rule.endpoint])
    return dict(sorted(tools.items()))


def _tool(
    name: str, rule: Rule, method: str, view: Callable[..., Any], operation: Operation
) -> Tool:
    body = _schema_of(operation.body, "validation") if operation.body else {}
    arguments = _arguments_of(rule, operation, body)
    takes: Json = {
        "type": "object",
        "properties": {name: each.schema for name, each in arguments.items()},
        "required": [name for name, each in arguments.items() if each.is_required],
        "additionalProperties": False,
    }
    if "$defs" in body:
        takes["$defs"] = body["$defs"]

    summary, details = descriptions.summary_and_details(view)
    is_destructive = operation.destructive
    if is_destructive is None:
        is_destructive = method != "GET" and operation.status != 201
    described: Json = {
        "name": name,
        "title": summary.removesuffix(".") or name,
        "description": f"{summary} {details}".strip() or name,
        "inputSchema": takes,
        "annotations": {
            "readOnlyHint": method == "GET",
            "destructiveHint": is_destructive,
            "idempotentHint": method != "POST",
            "openWorldHint": False,
        },
    }
    if issubclass(operation.returns, BaseModel):
        answers = _schema_of(operation.returns, "serialization")
        if answers.get("type") == "object":  # the older revision allows nothing else
            described["outputSchema"] = answers
    return Tool(name, rule, method, view, operation, arguments, described)


def _arguments_of(rule: Rule, operation: Operation, body: Json) -> dict[str, Argument]:
    """Put the path, the query and the body side by side. Of two with one name, the body wins."""
    in_body = {}
    for name, schema in body.get("properties", {}).items():
        in_body[name] = Argument("body", name, schema, name in body.get("required", []))
    if operation.takes_file:
        in_body |= {name: Argument("file", name, its, True) for name, its in FILE_ARGUMENTS.items()}

    in_url: dict[str, Argument] = {}
    for each in descriptions.path_parameters(rule) + descriptions.query_parameters(operation):
        place = each["in"]
        name = each["name"]
        if name == SLUG_ARGUMENT:
            continue  # the token says which organization it is
        free_name = f"{place}_{name}" if name in in_body or name in in_url else name
        in_url[free_name] = Argument(place, name, each["schema"], each["required"])
    return in_url | in_body


def _schema_of(model: type[BaseModel], mode: Literal["validation", "serialization"]) -> Json:
    schema = model.model_json_schema(mode=mode, schema_generator=descriptions.SchemaGenerator)
    if reference := schema.pop("$ref", None):  # the model holds others of its own kind
        schema |= schema["$defs"][reference.rpartition("/")[2]]
    return schema
