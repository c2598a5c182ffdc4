"""`@operation` reads a view's annotations, to parse its requests and to describe it to clients."""

from codecs import BOM_UTF8
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cache, wraps
from types import NoneType
from typing import Any, Generic, TypeVar, get_args, get_origin, get_type_hints
from uuid import UUID

from flask import Flask, Response, abort, request
from pydantic import BaseModel, Field, ValidationError, create_model
from pydantic_core import PydanticUndefined
from werkzeug.datastructures import FileStorage

from app.domain.errors import Refusal
from app.domain.paging import MAX_FILTER_VALUES
from app.web.api import lines, steps
from app.web.api.limits import WithinLimits
from app.web.api.problems import InvalidFields
from app.web.api.schemas import Filters, Input

Fields = TypeVar("Fields", bound=Input)


class Changes(dict[str, Any], Generic[Fields]):
    """The body of a PATCH. It holds only the fields that were sent, each checked as usual."""


@dataclass(frozen=True)
class Operation:
    """What an endpoint takes and answers."""

    status: int
    body: type[BaseModel] | None
    query: type[BaseModel] | None
    takes_file: bool
    returns: type  # a schema, Response for a file, or NoneType
    tool: bool | None
    destructive: bool | None


def operation(
    status: int = 200, *, tool: bool | None = None, destructive: bool | None = None
) -> Callable[[Callable[..., Any]], Callable[..., Response]]:
    """Fill a view's parameters named `body`, `query` and `file`, and send what it returns.

    The view's docstring goes into the reference. A view that returns None answers 204.

    `tool` says whether assistants and connected apps may call it. By default they may, unless it
    needs a permission that gives access or deletes the organization. `destructive` says whether
    they should ask first. By default that is so for every change, except one that answers 201.
    """

    def declare(view: Callable[..., Any]) -> Callable[..., Response]:
        hints = get_type_hints(view)
        body = hints.get("body")
        takes_changes = get_origin(body) is Changes
        if takes_changes:
            body = _with_optional_fields(get_args(body)[0])
        declared = Operation(
            status=204 if hints["return"] is NoneType else status,
            body=body,
            query=hints.get("query"),
            takes_file="file" in hints,
            returns=hints["return"],
            tool=tool,
            destructive=destructive,
        )

        @wraps(view)
        def endpoint(**arguments: Any) -> Response:
            if declared.query:
                arguments["query"] = _read_query(declared.query)
            if declared.body:
                parsed = _read_body(declared.body)
                arguments["body"] = _sent_fields(parsed) if takes_changes else parsed
            if declared.takes_file:
                arguments["file"] = _read_file()
            return _respond(view(**arguments), declared.status)

        vars(endpoint)["operation"] = declared
        return endpoint

    return declare


def declared_operations(app: Flask) -> dict[str, Operation]:
    """Return what each of the app's JSON endpoints has declared, by the endpoint's name."""
    views = app.view_functions.items()
    return {name: view.operation for name, view in views if hasattr(view, "operation")}


def _read_query(schema: type[BaseModel]) -> BaseModel:
    """Parse the query string. Only a list or a filter may be given more than once."""
    list_names = {name for name, field in schema.model_fields.items() if _is_list(field.annotation)}
    given: dict[str, object] = {}
    for name, values in request.args.lists():
        given[name] = values if name in list_names else values[0]
    query = _parse(schema.model_validate, given)

    for name in schema.model_fields.keys() - list_names:
        distinct_values = list(dict.fromkeys(request.args.getlist(name)))
        if len(distinct_values) <= 1:
            continue
        if not (isinstance(query, Filters) and name in query.filter_names()):
            raise InvalidFields([(name, "Give it only once.")])
        if len(distinct_values) > MAX_FILTER_VALUES:
            raise InvalidFields([(name, f"Give it at most {MAX_FILTER_VALUES} times.")])
        for value in distinct_values[1:]:
            with_this_value = _parse(schema.model_validate, given | {name: value})
            query.add_value(name, getattr(with_this_value, name))
    return query


def _is_list(annotation: object) -> bool:
    """Say whether the annotation is a list, or a union with a list in it."""
    return any(get_origin(each) is list for each in (annotation, *get_args(annotation)))


def _read_body(schema: type[BaseModel]) -> BaseModel:
    data = request.get_data()
    if data and not request.is_json:
        abort(415, "Send JSON, with the header Content-Type: application/json.")
    # pydantic's parser has a limit on nesting. The standard library's would exhaust the stack.
    text = data.removeprefix(BOM_UTF8) or b"{}"
    return _parse(schema.model_validate_json, text, getattr(schema, "row_model", None))


def _sent_fields(body: BaseModel) -> Changes[Any]:
    return Changes({name: getattr(body, name) for name in body.model_fields_set})


def _read_file() -> FileStorage:
    if request.mimetype != "multipart/form-data":
        abort(415, "Send multipart/form-data, with a part named file.")
    if len(request.files.getlist("file")) != 1:
        raise Refusal("Send one file.", "file")
    return request.files["file"]


def _parse(
    validate: Callable[[Any], BaseModel], data: object, model: type | None = None
) -> BaseModel:
    """Validate the data, and turn pydantic's errors into a 400 or a 422."""
    try:
        return validate(data)
    except ValidationError as invalid:
        errors = invalid.errors(include_url=False)

    faults = []
    for error in errors:
        parts = [part for part in error["loc"] if part not in (lines.NEW_LINE, lines.KEPT_LINE)]
        field = ".".join(str(part) for part in parts)
        advice = steps.advice(model, field, error["input"]) if model else None
        faults.append((field, advice or error["msg"].removeprefix("Value error, ")))
    if not errors[0]["loc"]:  # it is no JSON object, or a validator of the whole has refused it
        _field, message = faults[0]
        abort(400, message.removesuffix(".") + ".")
    raise InvalidFields(faults)


def _respond(result: BaseModel | Response | None, status: int) -> Response:
    if isinstance(result, BaseModel):
        return Response(result.model_dump_json(), status, mimetype="application/json")
    if result is None:
        empty = Response(status=status)
        del empty.headers["Content-Type"]
        return empty
    return result


@cache
def _with_optional_fields(schema: type[Input]) -> type[Input]:
    """Make ProjectChanges from ProjectIn: the same fields, of which any may be left out."""
    fields: dict[str, Any] = {}
    for name, field in schema.model_fields.items():
        optional = copy(field)
        # A plain default would show in the schema, as if leaving the field out reset it.
        optional.default = PydanticUndefined
        optional.default_factory = lambda: None
        optional.metadata = [each for each in field.metadata if not isinstance(each, WithinLimits)]
        fields[name] = (field.annotation, optional)
        if line := lines.line_schema_in(field.annotation):
            optional.description = lines.HOW_TO_CHANGE
            fields[name] = (lines.new_or_kept(line, _with_optional_fields(line)), optional)
            version = Field(default_factory=str, description=lines.HOW_TO_USE_VERSION)
            fields[f"{name}_version"] = (str, version)
    if issubclass(schema, lines.LineInput):
        fields["id"] = (UUID, Field(description="The line to keep."))
    return create_model(f"{schema.__name__.removesuffix('In')}Changes", __base__=schema, **fields)
