"""Describes an endpoint to programs: its name, its words, and its parameters in JSON Schema."""

import inspect
import re

from pydantic.json_schema import GenerateJsonSchema
from werkzeug.routing import Rule

from app.domain.paging import MAX_FILTER_VALUES
from app.web.api.openapi import Json
from app.web.api.operations import Operation
from app.web.api.schemas import Filters

# This finds <name>, <converter:name> or <converter(options):name> in a route.
URL_ARGUMENT = re.compile(r"<(?:(?P<converter>\w+)(?:\(.*?\))?:)?(?P<name>\w+)>")
CONVERTERS = {"uuid": {"type": "string", "format": "uuid"}, "int": {"type": "integer"}}
TEXT = {"type": "string", "minLength": 1}


class SchemaGenerator(GenerateJsonSchema):
    def normalize_name(self, name: str) -> str:
        """Call Listing[MemberOut] MemberList."""
        return super().normalize_name(re.sub(r"^Listing\[(\w+?)(Out)?\]$", r"\1List", name))

    def field_title_should_be_set(self, schema: object) -> bool:
        """Leave out each field's title, which would only repeat its name."""
        return False


def name_of(rule: Rule) -> str:
    """Return a name such as members_index."""
    return str(rule.endpoint).removeprefix("api_").replace(".", "_")


def summary_and_details(view: object) -> tuple[str, str]:
    """Return the first paragraph of the view's docstring, and the rest as one line."""
    summary, _blank_line, details = (inspect.getdoc(view) or "").partition("\n\n")
    return summary, " ".join(details.split())


def path_parameters(rule: Rule) -> list[Json]:
    return [
        {
            "name": name,
            "in": "path",
            "required": True,
            "schema": CONVERTERS.get(converter, TEXT),
        }
        for converter, name in URL_ARGUMENT.findall(rule.rule)
    ]


def query_parameters(operation: Operation) -> list[Json]:
    if operation.query is None:
        return []
    query = operation.query.model_json_schema()
    repeatable = operation.query.filter_names() if issubclass(operation.query, Filters) else []
    parameters = []
    for name, field in query.get("properties", {}).items():
        schema = _as_query_value(field, query.get("$defs", {}))
        if name in repeatable:
            schema = {"type": "array", "items": schema, "maxItems": MAX_FILTER_VALUES}
        required = name in query.get("required", [])
        parameters.append({"name": name, "in": "query", "required": required, "schema": schema})
    return parameters


def _as_query_value(field: Json, enums: Json) -> Json:
    """Take null out of a field's schema, since a query string cannot say it, and inline enums."""
    schema = {key: value for key, value in field.items() if value is not None}
    alternatives = [each for each in schema.pop("anyOf", []) if each.get("type") != "null"]
    if len(alternatives) > 1:
        return schema | {"anyOf": [_as_query_value(each, enums) for each in alternatives]}
    if alternatives:
        schema |= alternatives[0]
    if reference := schema.pop("$ref", None):
        enum_name = reference.rpartition("/")[2]
        schema = enums[enum_name] | schema
    return schema
