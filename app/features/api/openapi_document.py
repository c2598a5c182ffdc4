"""Builds the OpenAPI 3.1 document from the app's routes, their access and their annotations."""

from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any, Literal

from flask import Flask, Response
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema
from werkzeug.routing import Rule

from app.domain.text import humanize
from app.tenancy.access import SLUG_ARGUMENT, Access, access_of
from app.web.api import declared_operations, problems
from app.web.api.descriptions import (
    URL_ARGUMENT,
    SchemaGenerator,
    name_of,
    path_parameters,
    query_parameters,
    summary_and_details,
)
from app.web.api.openapi import REFERENCE, Json, amendments
from app.web.api.operations import Operation

# pydantic describes a model as it is read ("validation") or as it is written ("serialization").
ModelUse = tuple[type[BaseModel], Literal["validation", "serialization"]]
References = Mapping[Any, Json]  # from a ModelUse to the {"$ref": ...} that points to its schema

# A newcomer needs these sections first. The others follow as their blueprints were registered.
FIRST_SECTIONS = ("caller", "organizations", "members", "invitations", "roles", "audit", "tokens")
BINARY = {"type": "string", "format": "binary"}
FAILURES = {
    400: "The body is not a JSON object.",
    401: "The key is missing, wrong, revoked or expired.",
    403: "The caller may not do this.",
    404: "There is no such thing, or the caller cannot see it.",
    409: "A rule does not allow this now, such as a limit that has been reached.",
    413: "The body is too large.",
    415: "The body is of the wrong type.",
    422: "Some fields are not valid.",
    429: "Too many requests.",
}


def build(app: Flask) -> Json:
    operations = declared_operations(app)
    references, schemas = models_json_schema(
        _models_used(operations.values()), ref_template=REFERENCE, schema_generator=SchemaGenerator
    )

    paths: dict[str, Json] = {}
    rules = [rule for rule in app.url_map.iter_rules() if rule.endpoint in operations]
    for rule in sorted(rules, key=_section_order):
        path = URL_ARGUMENT.sub(r"{\g<name>}", rule.rule).replace(SLUG_ARGUMENT, "slug")
        for method in sorted(set(rule.methods or ()) - {"HEAD", "OPTIONS"}):
            described = _describe(app, rule, method, operations[rule.endpoint], references)
            paths.setdefault(path, {})[method.lower()] = described

    document = {
        "openapi": "3.1.0",
        "info": {"title": f"{app.config['APP_NAME']} API", "version": "1"},
        "servers": [{"url": app.config["BASE_URL"]}],
        "security": [{"key": []}],
        "paths": paths,
        "components": {
            "schemas": schemas["$defs"],
            "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
        },
    }
    for amend in amendments(app):
        amend(document)
    return document


def _models_used(operations: Iterable[Operation]) -> list[ModelUse]:
    used: list[ModelUse] = [(problems.Problem, "serialization")]
    for operation in operations:
        if operation.body:
            used.append((operation.body, "validation"))
        if issubclass(operation.returns, BaseModel):
            used.append((operation.returns, "serialization"))
    return used


def _section_of(rule: Rule) -> str:
    blueprint = str(rule.endpoint).partition(".")[0]
    return blueprint.removeprefix("api_")


def _section_order(rule: Rule) -> int:
    section = _section_of(rule)
    return FIRST_SECTIONS.index(section) if section in FIRST_SECTIONS else len(FIRST_SECTIONS)


def _describe(
    app: Flask, rule: Rule, method: str, operation: Operation, references: References
) -> Json:
    summary, details = summary_and_details(app.view_functions[rule.endpoint])
    in_path = path_parameters(rule)
    for parameter in in_path:
        parameter["name"] = parameter["name"].replace(SLUG_ARGUMENT, "slug")
    described = {
        "operationId": name_of(rule),
        "tags": [humanize(_section_of(rule))],
        "summary": summary,
        "description": f"{details} {_who_may(access_of(app, rule))}".lstrip(),
        "parameters": in_path + query_parameters(operation),
        "responses": _successes(operation, references) | _failures(method, operation, references),
    }
    if request_body := _request_body(operation, references):
        described["requestBody"] = request_body
    return described


def _who_may(access: Access) -> str:
    if access.permissions:
        return f"Needs {' or '.join(access.permissions)}."
    needs = {"user": "Needs a personal key.", "member": "Any role may.", "visitor": "Needs no key."}
    return needs.get(access.who, "Any key may.")


def _request_body(operation: Operation, references: References) -> Json | None:
    if operation.takes_file:
        form = {"type": "object", "properties": {"file": BINARY}, "required": ["file"]}
        return {"required": True, "content": {"multipart/form-data": {"schema": form}}}
    if operation.body:
        required = any(field.is_required() for field in operation.body.model_fields.values())
        schema = references[operation.body, "validation"]
        return {"required": required, "content": {"application/json": {"schema": schema}}}
    return None


def _successes(operation: Operation, references: References) -> Json:
    success: Json = {"description": HTTPStatus(operation.status).phrase}
    responses = {str(operation.status): success}
    if issubclass(operation.returns, BaseModel):
        schema = references[operation.returns, "serialization"]
        success["content"] = {"application/json": {"schema": schema}}
    elif operation.returns is Response:
        success["content"] = {"*/*": {"schema": BINARY}}
        responses["304"] = {"description": "The file still matches If-None-Match."}
    return responses


def _failures(method: str, operation: Operation, references: References) -> Json:
    statuses = {401, 403, 404, 429}
    if method != "GET":
        statuses |= {409, 422}
    if operation.query:
        statuses |= {422}
    if operation.body or operation.takes_file:
        statuses |= {400, 413, 415}

    content = {problems.MIMETYPE: {"schema": references[problems.Problem, "serialization"]}}
    responses: Json = {}
    for status in sorted(statuses):
        responses[str(status)] = {"description": FAILURES[status], "content": content}
    wait = {"description": "Seconds to wait.", "required": True, "schema": {"type": "integer"}}
    responses["429"]["headers"] = {"Retry-After": wait}
    return responses
