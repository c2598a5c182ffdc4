"""Takes fields out of a resource. Code that would be left using one is the owner's to edit."""

from collections.abc import Sequence
from dataclasses import replace

import libcst as cst
from sqlalchemy import inspect

from app.models import TenantModel, fields
from devtools.field import functions, losses, reading, titles
from devtools.field.places import Places
from devtools.field.reading.files import path_of
from devtools.field.reading.names import WIDGETS
from devtools.field.reading.subject import Subject, Use
from devtools.field.removals import Removals
from devtools.field.syntax import called, defined_name, text_of
from devtools.generate.spec import CannotGenerate, Field

# An index or a constraint that has only these besides the field goes with it.
COMMON_COLUMNS = {"organization_id", "created_at", "id"}


def choose(own: Places, names: Sequence[str]) -> list[Field]:
    """Return the fields of these names, and the totals of any lines among them."""
    resource = own.resource
    dropped = list(dict.fromkeys(map(own.field, names)))
    if resource.parent in dropped:
        raise CannotGenerate(
            f"Its pages, permissions and URLs need a parent. To take all of it out, run:\n"
            f"  flask remove {resource.plural}"
        )
    tables = [field.target.table for field in dropped if field.type == "lines" and field.target]
    for field in resource.fields_of_type("sum"):
        if field.summed.partition(".")[0] in tables and field not in dropped:
            dropped.append(field)
    if resource.is_lines and set(resource.form_fields) <= set(dropped):
        raise CannotGenerate(
            "A line would have no field that people fill in. Add its new one first, "
            f"with `flask field add {resource.model}`."
        )
    return dropped


def drop(own: Places, dropped: list[Field]) -> None:
    """Take the fields out, and with them the totals that the model's parent has of them."""
    totals = [total for field in dropped for total in own.totals_on_parent(field)]
    if totals:
        parent = Places(totals[0].model, own.draft)
        drop(parent, [parent.field(total.name) for total in totals])
    drop_only(own, dropped)


def drop_only(own: Places, dropped: list[Field], ignored: str | None = None) -> None:
    """Edit the draft. What the files in the folder `ignored` use does not matter."""
    before = own.resource
    own.resource = replace(before, fields=[each for each in before.fields if each not in dropped])
    has_new_title = titles.choose_another(own, before)

    removals = Removals(own.draft)
    subjects = [Subject.of(own.model, field) for field in dropped]
    for model in losses.losing_their_currency(own, dropped):
        subjects.append(Subject(model, ["currency"], [], []))
    for field in dropped:
        for path, statement in functions.generated_for(own, field):
            removals.add_statement(path, statement)
        _remove_models(own, field, removals)
        _check_totals_through(own, field)

    left = []
    for subject in subjects:
        for use in reading.uses_of(subject, own.readers):
            is_ignored = ignored and use.path.startswith(ignored)
            if not is_ignored and not (use.is_certain and _remove(own, use, removals)):
                left.append((subject, use))
    for subject, use in left:
        if not removals.covers(use.path, use.offset):
            own.draft.refuse(use.path, use.offset, _advice(own, subject, use, dropped))
    _check_removed_names(own, removals)
    removals.apply()
    if has_new_title and not own.resource.is_lines:
        titles.say_once(own)
    functions.set_upload_limit(own, before)


def _remove_models(own: Places, field: Field, removals: Removals) -> None:
    """Take out the model of its lines or of its pairs, with that model's form and schemas."""
    if field.type not in ("lines", "refs"):
        return
    related = inspect(own.model).relationships[field.name]
    table = related.mapper.local_table if field.type == "lines" else related.secondary
    model = own.product.catalog.of_table(str(table))
    for path in own.files_with(model.__name__) if model else []:
        reader = own.readers.of(path)
        for statement in reader.tree.module.body:
            if isinstance(statement, cst.ClassDef) and reader.of_class(statement).model is model:
                removals.add_statement(path, statement)


def _remove(own: Places, use: Use, removals: Removals) -> bool:
    """Take out what holds a use, if that only says where the field appears. Say if it has."""
    if use.node is None:
        return removals.add_from_template(use.path, use.offset)
    reader = own.readers.of(use.path)
    tree = reader.tree
    parent = tree.parent(use.node)
    if isinstance(use.node, cst.Name) and (binder := reader.variables.binder(use.node)):
        if not isinstance(reader.variables.scope_of(use.node), cst.ClassDef):
            return False
        is_method = isinstance(binder, cst.FunctionDef)
        removals.add_statement(use.path, binder if is_method else tree.parent(binder))
        return True

    call = tree.enclosing(use.node, cst.Call)
    if call and called(call) in WIDGETS:
        return _remove_widget(own, use.path, call, removals)

    item = tree.parent(parent) if isinstance(parent, cst.Attribute) else parent
    holder = tree.parent(item)
    if isinstance(parent, cst.Attribute):
        is_listed = isinstance(holder, cst.Call) and called(holder) == "matching"
    elif isinstance(holder, cst.Call) and _is_only_about(holder, use.word):
        item = tree.parent(holder)
        holder = tree.parent(item)
        is_listed = isinstance(holder, cst.Tuple)
    else:
        is_a_name = text_of(use.node) == use.word
        is_a_column = isinstance(holder, cst.Call) and called(holder) in ("RowList", "Latest")
        is_listed = is_a_name and (is_a_column or isinstance(item, cst.Element))
    if is_listed:
        removals.add_item(use.path, item)
    return is_listed


def _remove_widget(own: Places, path: str, call: cst.Call, removals: Removals) -> bool:
    """Take out the whole widget. Without its filter or its total, its label would be untrue."""
    tree = own.draft.tree(path)
    statement = tree.parent(tree.parent(call))
    if statement not in tree.module.body:
        return False
    removals.add_statement(path, statement)
    note = f"A widget of the dashboard goes with it: {' '.join(tree.code(call).split())}"
    if note not in own.draft.notes:
        own.draft.notes.append(note)
    return True


def _is_only_about(call: cst.Call, column: str) -> bool:
    """Say whether a call declares an index or a constraint that serves this column alone."""
    if called(call) == "tenant_reference":
        return True
    columns = {text_of(each.value) for each in call.args[1:]} - COMMON_COLUMNS
    return called(call) in ("Index", "UniqueConstraint") and columns == {column}


def _advice(own: Places, subject: Subject, use: Use, dropped: list[Field]) -> str:
    name = subject.model.__name__
    if not use.is_certain:
        return f"If this {use.word} is that of {name}, rewrite the line without it."
    dependent = _computed_field_at(own, use)
    if dependent is None:
        return f"This uses {name}.{use.word.strip('/')}. Rewrite it without that, or delete it."
    together = [field.name for field in dropped] if dependent.model is own.model else []
    names = " ".join([dependent.name, *together])
    return (
        f"{dependent.name} is worked out from {use.word}. Change this line, or run:\n"
        f"  flask field drop {dependent.model.__name__} {names} --yes"
    )


def _computed_field_at(own: Places, use: Use) -> fields.Field | None:
    if use.node is None:
        return None
    tree = own.draft.tree(use.path)
    holder = tree.enclosing(use.node, cst.ClassDef)
    statement = tree.enclosing(use.node, cst.SimpleStatementLine)
    model = own.product.catalog.models.get(holder.name.value) if holder else None
    if statement is None or model is None or not issubclass(model, TenantModel):
        return None
    declaring: type[TenantModel] = model
    field = fields.of(declaring).get(defined_name(statement))
    return field if field and field.is_computed else None


def _check_totals_through(own: Places, field: Field) -> None:
    """Refuse to drop the only reference by which another model's total finds its rows."""
    others = [each.target for each in own.resource.fields_with_parent if each.type == "ref"]
    if field.type != "ref" or field.target is None or field.target in others:
        return
    target: type[TenantModel] = own.product.catalog.models[field.target.model]
    for total in fields.of(target).values():
        if total.total_of.startswith(f"{own.resource.plural}."):
            path = path_of(target)
            advice = (
                f"{total.name} finds its rows by {field.name}. First run:\n"
                f"  flask field drop {target.__name__} {total.name} --yes"
            )
            own.draft.refuse(path, max(own.draft.read(path).find(total.total_of), 0), advice)


def _check_removed_names(own: Places, removals: Removals) -> None:
    """Find code that uses a class, a function or a constant which goes with the fields."""
    for name, source in removals.defined_names():
        for path in own.product.python_files:
            if name not in own.draft.read(path):
                continue
            reader = own.readers.of(path)
            for node in reader.tree.every(cst.Name):
                if node.value != name or removals.covers(path, reader.tree.span(node).start):
                    continue
                parent = reader.tree.parent(node)
                whole = parent if getattr(parent, "attr", None) is node else node
                found = own.readers.find(reader.variables.imported(whole))
                is_local = path == source and whole is node and reader.variables.is_variable(node)
                is_an_import = reader.tree.enclosing(node, cst.ImportFrom) is not None
                if is_an_import and removals.edits_of(path):
                    continue  # Ruff takes it out, once nothing uses it.
                if is_local or (found and found[0].path == source):
                    advice = f"{name} goes with the field. Rewrite this without it, or delete it."
                    own.draft.refuse(path, node, advice)
