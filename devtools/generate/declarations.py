"""Writes the lines that declare a field in its model."""

from datetime import date, datetime
from decimal import Decimal
from json import dumps

from app.models.fields.limits import MAX_LINE
from devtools.generate import layout
from devtools.generate.spec import NOW, NUMBER_KINDS, TODAY, Field, Resource

# The function in app.models.fields, where its name differs from the type's.
FUNCTIONS = {"int": "integer", "bool": "boolean", "sum": "total"}
PYTHON_TYPES = {
    "string": "str",
    "text": "str",
    "email": "str",
    "url": "str",
    "int": "int",
    "sequence": "int",
    "decimal": "Decimal",
    "money": "Decimal",
    "bool": "bool",
    "ref": "UUID",
}


def lines_for(resource: Resource, field: Field) -> list[str]:
    """Return the declaration and, for a reference, the line that gives its row a type."""
    attribute = field.stored_column or field.name
    lines = [f"{attribute}: Mapped[{_annotation(resource, field)}] = {_call(resource, field)}"]
    if field.type in ("ref", "file", "author"):
        lines.append(f"{field.name}: Mapped[{_annotation_of_related_row(field)}]")
    return lines


def _annotation(resource: Resource, field: Field) -> str:
    if field.type in ("file", "author"):
        return "UUID | None"
    if field.target and field.type in ("refs", "lines"):
        is_defined_later = field.refers_to_own_model or field.type == "lines"
        return f"list[{_code(field.target.model) if is_defined_later else field.target.model}]"
    if field.choices:
        python_type = f"Literal{_code(field.choices)}"
    elif field.kind in ("date", "datetime"):
        python_type = resource.date_prefix + field.kind
    else:
        python_type = PYTHON_TYPES[field.kind]
    return f"{python_type} | None" if field.optional else python_type


def _annotation_of_related_row(field: Field) -> str:
    if field.target is None:
        return "StoredFile | None" if field.type == "file" else "Membership | None"
    annotation = f"{field.target.model} | None" if field.optional else field.target.model
    return _code(annotation) if field.refers_to_own_model else annotation


def _call(resource: Resource, field: Field) -> str:
    label = f"_({_code(field.label)})"
    if field == resource.parent and field.target:
        if resource.is_lines:
            return f"fields.line_of({field.target.model})"
        return f"fields.parent({label}, {field.target.model})"

    arguments = [label, *_arguments(resource, field)]
    for name, value in _options(resource, field).items():
        arguments.append(f"{name}={_code_for_value(resource, field, value)}")
    return f"fields.{FUNCTIONS.get(field.type, field.type)}({', '.join(arguments)})"


def _arguments(resource: Resource, field: Field) -> list[str]:
    """Return the code for what follows the label."""
    if field.target:
        is_by_table = field.refers_to_own_model or field.type == "lines"
        return [_code(field.target.table) if is_by_table else field.target.model]
    if field.type == "computed":
        return [f"lambda: {field.formula}"]
    if field.type == "sum":
        return [_code(field.summed)]
    return []


def _options(resource: Resource, field: Field) -> dict[str, object]:
    """Return the keyword arguments that differ from the function's own defaults."""
    steps: dict[str, list[str]] = {}
    for start, end in field.steps:
        steps.setdefault(start, []).append(end)
    is_not_added_up = field.kind in NUMBER_KINDS and not layout.is_added_up(resource, field)
    options = {
        "steps": steps or None,
        "locked": field.locked or None,
        "ids": field.column if field.type == "refs" else None,
        "kind": field.result if field.type == "computed" else None,
        "by": field.by or None,
        "required": True if field.type == "file" and not field.optional else None,
        "max_length": None if field.max_length == MAX_LINE else field.max_length,
        "default": None if field.default is False else field.default,
        "minimum": field.minimum,
        "maximum": field.maximum,
        "unique": field.unique or None,
        "total": False if is_not_added_up else None,
    }
    return {name: value for name, value in options.items() if value is not None}


def _code_for_value(resource: Resource, field: Field, value: object) -> str:
    if field.type in ("date", "datetime") and value in (TODAY, NOW):
        return f"fields.{value}"
    prefix = resource.date_prefix
    match value:
        case datetime():
            parts = ", ".join(str(part) for part in value.timetuple()[:5])
            return f"{prefix}datetime({parts}, tzinfo={prefix}UTC)"
        case date():
            return f"{prefix}date({value.year}, {value.month}, {value.day})"
        case Decimal():
            return f'Decimal("{value}")'
        case int():
            return repr(value)
    return _code(value)


def _code(value: object) -> str:
    """Write a text, or a list or a dict of texts."""
    return dumps(value, ensure_ascii=False)
