"""Gives the API's schemas their fields from a model's declarations."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Any, Literal, TypeVar, cast
from uuid import UUID

import pydantic
from sqlalchemy import inspect

from app.models import TenantModel, fields
from app.models.fields.limits import MAX_LINE, MAX_PARAGRAPHS
from app.web.api import amounts, authors, limits, lines, schemas
from app.web.api.model_filters import define_filters
from app.web.lists.ranges import has_range

Schema = TypeVar("Schema", bound=type[pydantic.BaseModel])
Definitions = dict[str, Any]  # for each name, its type and its `pydantic.Field`

INPUT_TYPES: dict[str, Any] = {
    "string": schemas.LineOfAnyLength,
    "text": schemas.ParagraphsOfAnyLength,
    "email": schemas.EmailAddress,
    "url": schemas.WebAddress,
    "int": schemas.WholeNumber,
    "decimal": schemas.Amount,
    "money": amounts.Money,
    "bool": bool,
    "ref": UUID,
    "date": schemas.Day,
    "datetime": schemas.Moment,
}
OUTPUT_TYPES: dict[str, Any] = {
    "string": str,
    "text": str,
    "email": str,
    "url": str,
    "choice": str,
    "state": str,
    "int": int,
    "sequence": int,
    "decimal": Decimal,
    "bool": bool,
    "date": date,
    "datetime": datetime,
    "ref": UUID,
    "refs": list[UUID],
    "file": schemas.StoredFileOut | None,
}


def with_fields(model: type[TenantModel], names: Sequence[str]) -> Callable[[Schema], Schema]:
    """Decorate an `Input`, an `Output` or `Filters` to give it these fields of the model.

    A field that the class defines for itself is used in place of the model's. The fields have the
    order of the list, after `id`, and before the others that the class defines.
    """

    def add_fields(schema: Schema) -> Schema:
        base: type[pydantic.BaseModel] = schema
        definitions: Definitions = {"id": Any} if "id" in base.model_fields else {}
        for name in names:
            definitions |= _define(schema, fields.get(model, name))
        # Of a class's bases, the last gives the fields their order, and the first has its way.
        declared = pydantic.create_model("Declared", **definitions)
        extended = pydantic.create_model(
            schema.__name__,
            __base__=(schema, declared),
            __module__=schema.__module__,
            __doc__=schema.__doc__,
        )
        if issubclass(extended, schemas.Filters):
            listed = [fields.get(model, name) for name in names]
            extended.field_ranges = (*extended.field_ranges, *filter(has_range, listed))
        if issubclass(extended, schemas.Input):
            extended.row_model = model
        return cast(Schema, extended)

    return add_fields


def _define(schema: type[pydantic.BaseModel], field: fields.Field) -> Definitions:
    if issubclass(schema, schemas.Filters):
        return define_filters(field)
    if field.kind == "lines":
        return _define_beside_lines(schema, field)
    is_own = field.attribute in schema.model_fields
    if field.kind == "other":
        return {field.attribute: Any} if is_own else _define_other(schema, field)
    if issubclass(schema, schemas.Output):
        return _define_output(field)
    if not field.is_writable or field.kind == "file":
        raise TypeError(
            f"No request's body sets {field.name}, so take it out of {schema.__name__}."
        )
    if issubclass(schema, lines.LineInput) and field.kind == "ref":
        field = replace(field, target=None)  # saving checks those of all lines in one query
    return _define_input(field)


def _define_other(schema: type[pydantic.BaseModel], field: fields.Field) -> Definitions:
    """Define what has no kind, such as JSON or a property. Its value goes out as it is."""
    is_related = field.name in inspect(field.model).relationships
    if is_related or not issubclass(schema, schemas.Output):
        raise TypeError(
            f"There is no ready type for {field.name}, so take it out of {schema.__name__}, "
            "or define it there."
        )
    return {field.attribute: Any}


def _define_beside_lines(schema: type[pydantic.BaseModel], field: fields.Field) -> Definitions:
    """Define the version of the lines for an answer. The class defines the lines themselves."""
    if field.name not in schema.model_fields:
        raise TypeError(f"Define {field.name} in {schema.__name__}, with the schema of one line.")
    if not issubclass(schema, schemas.Output):
        return {field.name: Any}
    version = (str, pydantic.Field(description=lines.WHAT_VERSION_IS))
    return {field.name: Any, f"{field.name}_version": version}


def _define_input(field: fields.Field) -> Definitions:
    if field.kind in ("string", "text") and field.max_length is None:  # a plain column
        field = replace(field, max_length=MAX_LINE if field.kind == "string" else MAX_PARAGRAPHS)
    annotation = _input_type(field)
    options: dict[str, Any] = {
        "description": limits.description_of(field),
        "json_schema_extra": limits.keywords_for(field),
    }
    if field.kind == "refs":
        options["default_factory"] = list
    elif callable(field.default):
        options["default_factory"] = field.default
    elif field.default is not None or not field.required:
        options["default"] = field.default
    if _can_be_null(field):
        annotation = annotation | None
    annotation = Annotated[annotation, limits.validator_for(field)]
    return {field.attribute: (annotation, pydantic.Field(**options))}


def _input_type(field: fields.Field) -> Any:
    if field.kind == "choice":
        return Literal[field.choices]
    if field.kind == "ref" and field.target:
        return Annotated[UUID, schemas.refers_to(field.target)]
    if field.kind == "refs" and field.target:
        return Annotated[schemas.Ids, schemas.refers_to_each(field.target)]
    return INPUT_TYPES[field.kind]


def _define_output(field: fields.Field) -> Definitions:
    if field.kind == "author":
        return authors.define_output(field)
    if field.kind == "money":
        return amounts.define_output(field)
    annotation = OUTPUT_TYPES.get(field.kind, Any)
    if _can_be_null(field):
        annotation = annotation | None
    return {field.attribute: (annotation, pydantic.Field(description=field.help or None))}


def _can_be_null(field: fields.Field) -> bool:
    if field.is_computed:
        return True
    return not field.required and field.kind not in ("bool", "refs")
