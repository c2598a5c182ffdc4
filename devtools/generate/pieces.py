"""Writes the code that belongs to one field, or to a parent's lines, for a file that exists.

The macros in templates/pieces/ write both these pieces and the files of a new resource. So a field
that is added later gets the same code as one that was there from the start.
"""

import ast
from dataclasses import replace
from typing import NamedTuple

from devtools.generate import layout
from devtools.generate.rendering import TEMPLATES, names_read_by
from devtools.generate.spec import Field, Resource


class Piece(NamedTuple):
    """Some code, which is neither indented nor formatted. It is empty if a field needs none."""

    code: str
    imports: list[str]  # A line for each name that the code uses.


def model_lines(resource: Resource, field: Field) -> Piece:
    """Write the field's lines in its model."""
    return _piece("models", "field_lines", resource, field)


def service_declarations(resource: Resource, field: Field) -> Piece:
    """Write the permission and the audit action of each step."""
    return _piece("services", "step_declarations", resource, field)


def service_functions(resource: Resource, field: Field, row: str) -> Piece:
    """Write the service of each step. `row` is the name of the variable that holds a row."""
    return _piece("services", "functions", resource, field, row)


def view_functions(resource: Resource, field: Field, row: str) -> Piece:
    """Write the view of each step, or the one that downloads a file."""
    return _piece("views", "functions", resource, field, row)


def endpoints(resource: Resource, field: Field, row: str) -> Piece:
    """Write the endpoint of each step, or those of a file."""
    return _piece("api", "functions", resource, field, row)


def line_model(lines: Resource) -> Piece:
    """Write the model of a line, for its parent's models.py."""
    return _piece("models", "model", lines)


def line_form(lines: Resource) -> Piece:
    """Write the form of a line, for its parent's views.py."""
    return _piece("views", "line_form", lines)


def line_schemas(lines: Resource) -> Piece:
    """Write the schemas of a line, for its parent's api.py."""
    return _piece("api", "line_schemas", lines)


def members_for_lines(lines: Resource) -> dict[str, Piece]:
    """Write what the parent's classes get, by how their names end."""
    field = lines_field(lines)
    return {
        "Form": _piece("views", "lines_in_form", lines, field),
        "In": _piece("api", "lines_in_input", lines, field),
        "Out": _piece("api", "lines_in_output", lines, field),
    }


def lines_field(lines: Resource) -> Field:
    """Return the parent's field that holds the lines."""
    return Field(lines.name_in_parent, "lines", target=lines.as_target)


def lists_of(field: Field) -> set[str]:
    """Name the lists of fields that a new field joins."""
    joins = {
        "FACTS": True,
        "READABLE": True,
        "COLUMNS": layout.is_listed(field),
        "SEARCH": field.type in layout.SEARCHED_TYPES,
        "FORM": field.is_writable,
        "WRITABLE": field.is_writable and field.type != "file",
    }
    return {name for name, is_joined in joins.items() if is_joined}


def _piece(file: str, macro: str, resource: Resource, *arguments: object) -> Piece:
    macros = TEMPLATES.get_template(f"pieces/{file}.jinja").module
    code = str(getattr(macros, macro)(resource, *arguments)).strip()
    # The piece may be of a field that the resource does not have yet.
    added = [each for each in arguments if isinstance(each, Field)]
    with_added = replace(resource, fields=[*resource.fields, *added])
    offered = str(vars(macros)["imports"](with_added))
    return Piece(code + "\n" if code else "", _imports_used(code, offered))


def _imports_used(code: str, offered: str) -> list[str]:
    used = names_read_by(code)
    found = []
    for statement in ast.parse(offered).body:
        if isinstance(statement, ast.ImportFrom):
            names = [alias.name for alias in statement.names if alias.name in used]
            found += [f"from {statement.module} import {name}" for name in names]
        elif isinstance(statement, ast.Import) and statement.names[0].asname in used:
            found.append(ast.unparse(statement))
    return list(dict.fromkeys(found))
