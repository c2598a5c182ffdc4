"""The Jinja environment of the templates that write a resource, and the helpers for their code."""

import ast
from json import dumps
from pathlib import Path

import jinja2

from app.domain.stored_files import MAX_MB
from app.domain.text import humanize
from devtools.generate import declarations, layout
from devtools.generate.spec import Resource


def upload_limit(resource: Resource) -> int:
    """Return the MB that its form accepts. One file more than it has can still get an error."""
    return (len(resource.fields_of_type("file")) + 1) * MAX_MB


def names_of(fields: list[object]) -> str:
    """Write a list of the names of these fields, which may be names already."""
    return dumps([getattr(field, "name", field) for field in fields])


def names_read_by(code: str) -> set[str]:
    """Return the names that some Python code reads, and so has to import or define."""
    nodes = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)]
    return {node.id for node in nodes if isinstance(node.ctx, ast.Load)}


# Some of these templates write templates, so they have delimiters of their own.
TEMPLATES = jinja2.Environment(  # noqa: S701
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    variable_start_string="<<",
    variable_end_string=">>",
    block_start_string="<%",
    block_end_string="%>",
    comment_start_string="<#",
    comment_end_string="#>",
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
    undefined=jinja2.StrictUndefined,
)
TEMPLATES.filters.update(humanize=humanize, names=names_of)
TEMPLATES.globals.update(declarations=declarations, layout=layout, upload_limit=upload_limit)
