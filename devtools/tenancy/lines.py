"""Lets the check fill in one line of a form or of a JSON body, and name a line by its id.

A request's plan is flat. A line's fields are "lines-0-price" for a form, and "lines.0.price" for a
JSON endpoint, which is also how the errors of each name them.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any, get_args

from pydantic import BaseModel
from sqlalchemy import Table

from app.models import Base, fields, references
from app.models.tenant import TenantModel
from app.web.api import LineInput

CELL = re.compile(r"(?P<list>\w+)(?P<separator>[-.])0[-.](?P<column>\w+)")


def column_of(name: str) -> str:
    """Return "price" for "lines-0-price". Any other name is returned as it is."""
    cell = CELL.fullmatch(name)
    return cell["column"] if cell else name


def id_fields(names: Iterable[str]) -> dict[str, list[str]]:
    """For each line among these fields, return the name of its id, and the tables it may be in."""
    columns_by_id_name: dict[str, set[str]] = {}
    for name in names:
        if cell := CELL.fullmatch(name):
            id_name = cell["separator"].join([cell["list"], "0", "id"])
            columns_by_id_name.setdefault(id_name, set()).add(cell["column"])
    found = {}
    for id_name, columns in columns_by_id_name.items():
        tables = [table for table in _line_tables() if not columns.isdisjoint(table.c.keys())]
        found[id_name] = [table.name for table in tables]
    return found


def schemas_in(body: type[BaseModel]) -> dict[str, type[LineInput]]:
    """Return the schema of a new line for each of the body's fields that is a list of lines."""
    found = {}
    for name, field in body.model_fields.items():
        innermost = field.annotation
        while get_args(innermost):
            innermost = get_args(innermost)[0]
        if isinstance(innermost, type) and issubclass(innermost, LineInput):
            found[name] = innermost
    return found


def nested(body: Mapping[str, object]) -> dict[str, Any]:
    """Turn {"lines.0.price": "1"} into {"lines": [{"price": "1"}]}."""
    others = {}
    lists: dict[str, list[dict[str, object]]] = {}
    for name, value in body.items():
        cell = CELL.fullmatch(name)
        if cell and cell["separator"] == ".":
            lists.setdefault(cell["list"], [{}])[0][cell["column"]] = value
        else:
            others[name] = value
    return others | lists


def _line_tables() -> list[Table]:
    models = [mapper.class_ for mapper in Base.registry.mappers]
    tenant_models = [model for model in models if issubclass(model, TenantModel)]
    tables = {references.table_of(model) for model in tenant_models if fields.parent_of_line(model)}
    return sorted(tables, key=lambda table: table.name)
