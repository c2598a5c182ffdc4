"""Adds a field's name to the lists that say where it appears."""

from collections.abc import Callable, Iterator

import libcst as cst

from devtools.field import edits, syntax
from devtools.field.edits import Edit
from devtools.field.places import Found, Places
from devtools.field.syntax import Tree, positional, text_of
from devtools.generate.spec import NUMBER_KINDS, Field

WITH_FIELDS = {
    "Form": "from app.web.model_forms import with_fields",
    "In": "from app.web.api import with_fields",
    "Out": "from app.web.api import with_fields",
    "Query": "from app.web.api import with_fields",
}

# Given a name at a list's end, and its index, says whether the new one goes before it.
StaysLast = Callable[[str, int], bool]


def add_to_class(own: Places, holder: Found, ending: str, field: Field) -> None:
    """Name the field in the `with_fields` of a form or a schema."""
    tree = holder.tree
    for decorator in holder.node.decorators:
        call = decorator.decorator
        if isinstance(call, cst.Call) and syntax.called(call) == "with_fields":
            names = call.args[1].value
            is_shared = ending in ("Form", "In") and _is_shared_with_an_input(own, holder, names)
            made = _add(
                tree, names, field.name, _author_and_time_stay_last(own), is_shared=is_shared
            )
            own.draft.edit(holder.path, made)
            return
    start = edits.start_of_line(tree.text, tree.span(holder.node.name).start)
    decoration = f'@with_fields({own.resource.model}, ["{field.name}"])\n'
    imports = [WITH_FIELDS[ending], f"from {own.resource.module} import {own.resource.model}"]
    own.draft.edit(holder.path, [Edit(start, start, decoration)], imports)


def add_to_columns(own: Places, field: Field) -> bool:
    """Give the field a column of the list, with numbers last. Say whether there is such a list."""

    def stays_last(name: str, index: int) -> bool:
        other = own.resource.field_named(name) if index else None  # The title stays first.
        return bool(other and other.kind in NUMBER_KINDS and field.kind not in NUMBER_KINDS)

    if _add_to_constant(own, "COLUMNS", field, stays_last):
        return True
    for path, call in _calls_about_the_model(own, "RowList"):
        tree = own.draft.tree(path)
        given = positional(call)
        if len(given) == 2 and given[1].star:
            own.draft.edit(path, _add(tree, given[1].value, field.name, stays_last))
        elif field.name not in _names_in(tree, call):
            own.draft.edit(path, edits.insert_item(tree, call, len(given), f'"{field.name}"'))
        return True
    return False


def add_to_facts(own: Places, field: Field) -> bool:
    """Show the field on a row's page. Say whether there is a list of its facts."""
    stays_last = _author_and_time_stay_last(own)
    if _add_to_constant(own, "FACTS", field, stays_last):
        return True
    for path in own.files_with("fact_names"):
        tree = own.draft.tree(path)
        for call in tree.calls("render_template"):
            if names := syntax.named_argument(call, "fact_names"):
                own.draft.edit(path, _add(tree, names.value, field.name, stays_last))
                return True
    return False


def add_to_search(own: Places, field: Field) -> None:
    """Have `search` look in the field, if it still calls `matching`."""
    for path in own.files_with("matching"):
        tree = own.draft.tree(path)
        function = tree.defined("search") or tree.defined("_rows")
        for call in tree.calls("matching", inside=function)[:1] if function else []:
            columns = [each for each in positional(call) if isinstance(each.value, cst.Attribute)]
            index = call.args.index(columns[-1]) + 1 if columns else 1
            code = f"{own.resource.model}.{field.name}"
            own.draft.edit(path, edits.insert_item(tree, call, index, code))
            return


def _add_to_constant(own: Places, constant: str, field: Field, stays_last: StaysLast) -> bool:
    for path in own.files_with(constant):
        tree = own.draft.tree(path)
        if names := syntax.assigned_value(tree.defined(constant)):
            own.draft.edit(path, _add(tree, names, field.name, stays_last))
            return True
    return False


def _add(
    tree: Tree, names: cst.BaseExpression, name: str, stays_last: StaysLast, is_shared: bool = False
) -> list[Edit]:
    """Add a name to the list that an expression stands for, or else to the expression itself."""
    if name in _names_in(tree, names):
        return []
    listed = _written_list(tree, names, may_follow=not is_shared)
    if listed is None:
        code = tree.code(names)
        is_simple = isinstance(names, cst.Name | cst.Attribute | cst.Call | cst.BaseComp)
        return [Edit(*tree.span(names), f'[*{code if is_simple else f"({code})"}, "{name}"]')]
    index = len(listed.elements)
    while index > 0 and stays_last(text_of(listed.elements[index - 1].value), index - 1):
        index -= 1
    return edits.insert_item(tree, listed, index, f'"{name}"')


def _written_list(
    tree: Tree, node: cst.BaseExpression | None, *, may_follow: bool
) -> cst.List | cst.Tuple | None:
    match node:
        case cst.List() | cst.Tuple():
            return node
        case cst.Name() if may_follow:
            value = syntax.assigned_value(tree.defined(node.value))
            return _written_list(tree, value, may_follow=False)
        case cst.BinaryOperation(operator=cst.Add()):
            return _written_list(tree, node.right, may_follow=False)
    return None


def _names_in(tree: Tree, node: cst.CSTNode) -> set[str]:
    """Return the strings in an expression, and in the module's constants that it names."""
    parts = [node]
    for part in parts:  # The list grows while it is read.
        for name in [part, *tree.every(cst.Name, part)]:
            is_name = isinstance(name, cst.Name)
            value = syntax.assigned_value(tree.defined(syntax.last_name(name))) if is_name else None
            if value and value not in parts:
                parts.append(value)
    return {text_of(each) for part in parts for each in tree.every(cst.SimpleString, part)}


def _is_shared_with_an_input(own: Places, holder: Found, names: cst.BaseExpression) -> bool:
    """Say whether another form or schema takes its fields from the same constant.

    That one may be public, so a new field must not become writable there by accident.
    """
    if not isinstance(names, cst.Name):
        return False
    for other in [*own.classes("Form"), *own.classes("In")]:
        for decorator in other.node.decorators if other.node is not holder.node else []:
            if any(each.value == names.value for each in other.tree.every(cst.Name, decorator)):
                return True
    return False


def _author_and_time_stay_last(own: Places) -> StaysLast:
    authors = [field.name for field in own.resource.fields_of_type("author")]
    return lambda name, index: name in (*authors, "created_at")


def _calls_about_the_model(own: Places, function: str) -> Iterator[tuple[str, cst.Call]]:
    for path in own.files_with(function):
        reader = own.readers.of(path)
        for call in reader.tree.calls(function):
            if call.args and reader.meaning(call.args[0]).model is own.model:
                yield path, call
