"""Adds and finds the services, views and endpoints that come with a file or a state."""

import ast
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import libcst as cst

from devtools.field import edits, linting, syntax
from devtools.field.edits import Edit
from devtools.field.places import Places
from devtools.field.syntax import Tree
from devtools.generate import pieces
from devtools.generate.pieces import Piece
from devtools.generate.rendering import upload_limit
from devtools.generate.spec import Field, Resource

WRITERS = {
    "services": pieces.service_functions,
    "views": pieces.view_functions,
    "api": pieces.endpoints,
}
ACCEPTS_UPLOADS = "from app.web.security import accepts_uploads"


def add(own: Places, field: Field) -> None:
    for job, write in WRITERS.items():
        piece = write(own.resource, field, own.row)
        path = own.file_for(job)
        if piece.code and path:
            _add_functions(own, path, piece, job)
        elif piece.code and job == "services":
            advice = (
                f"The steps of {field.name} need a services.py. Move the resource into a folder of "
                "app/product, with its rules in that file."
            )
            own.draft.refuse(own.path, None, advice)
    if path := own.file_for("services"):
        _add_declarations(own, path, pieces.service_declarations(own.resource, field))


def generated_for(own: Places, field: Field) -> Iterator[tuple[str, cst.CSTNode]]:
    """Yield the statements that came with a field. One that has been edited since is a problem."""
    if field.type not in ("file", "state"):
        return
    for job, write in WRITERS.items():
        # A file that has been made required since may still have its endpoint for removal.
        written = write(own.resource, replace(field, optional=True), own.row).code
        for function in ast.parse(written).body:
            name = getattr(function, "name", "")
            for path in own.files_with(name):
                found = own.draft.tree(path).defined(name)
                if found and own.job_of(path) == job:
                    _check_is_unedited(own, path, found, function)
                    yield path, found
    names = [*permissions_of(own.resource, field), *actions_of(own.resource, field)]
    for path in own.files_with("permission", "action") if names else []:
        tree = own.draft.tree(path)
        for call in tree.calls("permission", "action"):
            statement = tree.enclosing(call, cst.SimpleStatementLine)
            if statement and call.args and syntax.text_of(call.args[0].value) in names:
                yield path, statement


def permissions_of(resource: Resource, field: Field) -> list[str]:
    return [f"{resource.plural}:mark_{state}" for state in field.states_reached]


def actions_of(resource: Resource, field: Field) -> list[str]:
    return [f"{resource.singular}.marked_{state}" for state in field.states_reached]


def set_upload_limit(own: Places, before: Resource) -> None:
    """Let the views with the model's form take as many files as the resource has now."""
    has_files = bool(own.resource.fields_of_type("file"))
    limit = upload_limit(own.resource)
    form = own.main_class("Form") if limit != upload_limit(before) else None
    if form is None or ("UploadField" in form.tree.code(form.node) and not has_files):
        return
    for path in own.files_with(form.node.name.value):
        tree = own.draft.tree(path)
        made = []
        for view in _views_that_take(tree, form.node.name.value):
            calls = tree.calls("accepts_uploads", inside=view)
            present = tree.code(calls[0].args[0]) if calls and calls[0].args else ""
            if has_files and not calls:
                start = edits.start_of_line(tree.text, tree.span(view.name).start)
                made.append(Edit(start, start, f"@accepts_uploads({limit})\n"))
            elif present == str(upload_limit(before)):  # Any other is the owner's choice.
                argument = Edit(*tree.span(calls[0].args[0]), str(limit))
                made.append(argument if has_files else edits.whole_line(tree.text, argument.start))
        own.draft.edit(path, made, [ACCEPTS_UPLOADS] if made and has_files else [])


def is_same_code(first: Sequence[ast.stmt], second: Sequence[ast.stmt]) -> bool:
    """Compare two bodies, whatever their layout, comments and docstrings."""
    return _dumped(first) == _dumped(second)


def _dumped(body: Sequence[ast.stmt]) -> list[str]:
    dumped = [ast.dump(statement) for statement in body]
    return [each for each in dumped if not each.startswith("Expr(value=Constant(")]


def _add_functions(own: Places, path: str, piece: Piece, job: str) -> None:
    tree = own.draft.tree(path)
    names = re.findall(r"^def (\w+)", piece.code, re.MULTILINE)
    taken = [each for each in map(tree.defined, names) if isinstance(each, cst.FunctionDef)]
    for function in taken:
        advice = f"The new field needs the name {function.name.value}. Rename this function."
        own.draft.refuse(path, function.name, advice)
    if taken:
        return
    code = linting.formatted(path, piece.code)
    helpers = [each for each in tree.module.body if syntax.defined_name(each).startswith("_")]
    helpers = [each for each in helpers if isinstance(each, cst.FunctionDef)]
    if helpers and job != "api":
        made = edits.insert_before(tree, helpers[0], code)
    else:
        made = edits.insert_after(tree, tree.module.body[-1], code, blank_lines=2)
    own.draft.edit(path, [made], piece.imports)


def _add_declarations(own: Places, path: str, piece: Piece) -> None:
    """Put the permissions below the file's others, and likewise the audit actions."""
    for function in ("permission", "action"):
        lines = [line for line in piece.code.splitlines() if f'{function}("' in line]
        if not lines:
            continue
        tree = own.draft.tree(path)
        code = linting.formatted(path, "\n".join(lines))
        others = [tree.enclosing(call, cst.SimpleStatementLine) for call in tree.calls(function)]
        others = [each for each in others if each in tree.module.body]
        if others and others[-1]:
            made = edits.insert_after(tree, others[-1], code)
        else:
            made = edits.insert_after(tree, tree.module.body[-1], code, blank_lines=2)
        own.draft.edit(path, [made], piece.imports)


def _check_is_unedited(own: Places, path: str, found: cst.CSTNode, written: ast.stmt) -> None:
    (present,) = ast.parse(own.draft.tree(path).code(found)).body
    if not is_same_code(getattr(present, "body", []), getattr(written, "body", [])):
        advice = (
            "This function would go with the field, but it has code of yours. Keep what you need "
            "of it elsewhere, and delete it."
        )
        own.draft.refuse(path, getattr(found, "name", found), advice)


def _views_that_take(tree: Tree, form: str) -> Iterator[cst.FunctionDef]:
    for function in tree.every(cst.FunctionDef):
        decorators = " ".join(tree.code(each) for each in function.decorators)
        if "post" in decorators.lower() and tree.calls(form, inside=function):
            yield function
