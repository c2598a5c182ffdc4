"""Deals with a new reference whose target already leads back to the model."""

import re

from app.models import TenantModel, fields, references
from devtools.field import edits
from devtools.field.places import Places
from devtools.field.reading.meanings import Model
from devtools.generate.pieces import Piece
from devtools.generate.spec import CannotGenerate, Field


def refuse_circle_of_tables(own: Places, field: Field) -> None:
    """Raise if two tables would each need the other. A copy of the data fills one at a time."""
    if field.type != "ref" or field.target is None or field.refers_to_own_model:
        return
    name = own.resource.model
    other = field.target.model
    reached = [references.table_of(own.product.catalog.models[other])]
    for table in reached:  # The list grows while it is read.
        reached += [each.target for each in references.of(table) if each.target not in reached]
    if references.table_of(own.model) in reached:
        raise CannotGenerate(
            f"{other} refers to {name} already, and two tables cannot refer to each other: a "
            "backup could then be restored in no order. Mark the row on the other side:\n"
            f"  flask field add {other} is_{field.name}:bool\n"
            "or keep the pairs in a table of their own:\n"
            f"  flask field add {name} '{field.name}s:refs({other})'"
        )


def without_circular_import(own: Places, field: Field, piece: Piece) -> Piece:
    """Name a reference's target by its table, if the model's file cannot import its class."""
    if field.type not in ("ref", "refs") or field.target is None or field.refers_to_own_model:
        return piece
    name = field.target.model
    if not _leads_to_module(own.product.catalog.models[name], own.model.__module__):
        return piece
    code = re.sub(rf", {name}(?=[,)])", f', "{field.target.table}"', piece.code)
    code = re.sub(rf"\[({name}(?: \| None)?)\]", r'["\1"]', code)
    imports = [line for line in piece.imports if not line.endswith(f" {name}")]
    if field.target.module != own.model.__module__:
        _import_for_type_checking(own, f"from {field.target.module} import {name}")
    return Piece(code, imports)


def _leads_to_module(target: Model, module: str) -> bool:
    """Say whether the target is in this module, or refers to something that leads there."""
    reached: list[type[TenantModel]] = [target]
    for model in reached:
        targets = [field.target for field in fields.of(model).values() if field.target]
        reached += [each for each in targets if each not in reached]
    return any(model.__module__ == module for model in reached)


def _import_for_type_checking(own: Places, line: str) -> None:
    tree = own.draft.tree(own.path)
    if line in tree.text:
        return
    for statement in tree.module.body:
        if tree.code(statement).startswith("if TYPE_CHECKING:"):
            own.draft.edit(own.path, [edits.insert_after(tree, statement, f"    {line}\n")])
            return
    imports = [each for each in tree.module.body if re.match("from |import ", tree.code(each))]
    block = edits.insert_after(tree, imports[-1], f"if TYPE_CHECKING:\n    {line}\n", blank_lines=1)
    own.draft.edit(own.path, [block])
    own.draft.edit(own.path, [], ["from typing import TYPE_CHECKING"])
