"""Gives a model another `__str__`, if the generated one uses a field that is being dropped."""

import ast
from dataclasses import replace

import libcst as cst

from devtools.field import edits, functions
from devtools.field.edits import Edit
from devtools.field.places import Places
from devtools.field.syntax import assigned_value, text_of
from devtools.generate import layout, pieces
from devtools.generate.rendering import names_read_by
from devtools.generate.spec import Resource


def choose_another(own: Places, before: Resource) -> bool:
    """Write the title that the generator would choose now, and say whether it has.

    One of the owner's is left alone.
    """
    holder = own.model_class()
    methods = holder.tree.every(cst.FunctionDef, holder.node)
    method = next((each for each in methods if each.name.value == "__str__"), None)
    if method is None:
        return False
    statement = method.body.body[-1]
    if not isinstance(statement, cst.SimpleStatementLine):
        return False
    present = ast.parse(holder.tree.code(statement)).body
    used = {node.attr for node in ast.walk(present[0]) if isinstance(node, ast.Attribute)}
    gone = {field.name for field in before.fields if field not in own.resource.fields}
    if not used & gone:
        return False
    is_one_field = ast.unparse(present[0]).removeprefix("return self.") in gone
    # It may have been written before the model got a field that makes a better title.
    earlier = replace(before, fields=[field for field in before.fields if field.name in used])
    written = [_title_of(before), _title_of(earlier)]
    if not (is_one_field or any(functions.is_same_code(present, [each]) for each in written)):
        return False
    code = ast.unparse(_title_of(own.resource)).replace("'", '"')
    from_i18n = sorted(names_read_by(code) & {"_", "dates"})
    needed = [f"from app.i18n import {name}" for name in from_i18n]
    own.draft.edit(own.path, [Edit(*holder.tree.span(statement), code)], needed)
    own.draft.notes.append(f"A row's title is now: {code.removeprefix('return ')}")
    return True


def say_once(own: Places) -> None:
    """Give the new title's field the first column, and take it out of where it stood before."""
    title = layout.title_of(_as_declared(own.resource))
    if title.field is None:
        return
    name = title.field.name
    for path in own.files_with("COLUMNS"):
        tree = own.draft.tree(path)
        columns = assigned_value(tree.defined("COLUMNS"))
        if not isinstance(columns, cst.List) or not _items_named(columns, "id"):
            continue
        made = [Edit(*tree.span(_items_named(columns, "id")[0].value), f'"{name}"')]
        made += edits.remove_items(tree, columns, _items_named(columns, name))
        facts = assigned_value(tree.defined("FACTS"))
        if isinstance(facts, cst.List) and title.said_in_full:
            made += edits.remove_items(tree, facts, _items_named(facts, name))
        own.draft.edit(path, made)


def _items_named(listed: cst.List, name: str) -> list[cst.BaseElement]:
    return [each for each in listed.elements if text_of(each.value) == name]


def _as_declared(resource: Resource) -> Resource:
    """Leave out the fields that the generator could not write again."""
    described = [field for field in resource.fields if field.type != "other" and not field.result]
    return replace(resource, fields=described)


def _title_of(resource: Resource) -> ast.stmt:
    """Return the statement that the generator would write in `__str__`."""
    model = ast.parse(pieces.line_model(_as_declared(resource)).code)
    return next(node for node in ast.walk(model) if isinstance(node, ast.Return))
