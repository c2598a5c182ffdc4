"""Renames a field wherever the product means it, and plans the migration that keeps its values."""

import re
from dataclasses import replace

import libcst as cst
from sqlalchemy import Column, inspect

from app.models import fields
from devtools.field import adding, edits, reading
from devtools.field.edits import Edit
from devtools.field.places import Found, Places
from devtools.field.reading.files import is_test
from devtools.field.reading.subject import Subject, Use
from devtools.field.trial import Migration
from devtools.generate import english, names
from devtools.generate.spec import CannotGenerate, Field


def rename(own: Places, old_name: str, new_name: str) -> Migration | None:
    """Edit the draft, and return the migration. A computed field needs none."""
    old = own.field(old_name)
    new = _renamed(own, old, new_name)
    subject = Subject.of(own.model, old)
    spellings = dict(zip(subject.words, Subject.of(own.model, new).words, strict=True))

    made: dict[str, list[Edit]] = {}
    classes = set()  # those that get a member of the new name
    for use in reading.uses_of(subject, own.readers):
        spelling = spellings[use.word]
        if not use.is_certain:
            advice = f"If this {use.word} is that of {own.resource.model}, write {spelling}."
            own.draft.refuse(use.path, use.offset, advice)
            continue
        found = made.setdefault(use.path, [])
        found.append(Edit(use.offset, use.offset + len(use.word), spelling))
        if holder := _class_with_member(own, use):
            classes.add((use.path, holder.node.name.value))
            if spelling != use.word and spelling in holder.members:
                advice = f"This class has a {spelling} already. Give that one another name."
                own.draft.refuse(use.path, use.offset, advice)
        found += _relabel(own, use, old, new)
    for path, found in _relabel_in_tests(own, old, new).items():
        made.setdefault(path, []).extend(found)
    for path, found in made.items():
        own.draft.edit(path, found)

    for path, name in classes:
        tree = own.draft.tree(path)
        for node in tree.every(cst.ClassDef):
            if node.name.value == name:
                own.free_name(Found(path, tree, node), new.name)
    if own.classes("Out"):
        own.draft.notes.append(f"The API now calls it {new.column} too, so tell those who use it.")
    _rename_totals_on_parent(own, old, new)
    return _migration(own, old, new, spellings)


def _renamed(own: Places, old: Field, name: str) -> Field:
    """Return the field under its new name, or raise if it cannot have that."""
    if old.type in ("ref", "author", "file"):
        name = name.removesuffix("_id")
    if name == old.name:
        raise CannotGenerate(f"The field is called {name} already.")
    names.check_field_name(name)
    new = replace(old, name=name, singular=english.singular_of(name) if old.singular else "")
    resource = own.resource
    others = [new if field is old else field for field in resource.fields]
    parent = new if resource.parent is old else resource.parent
    names.check_fields(replace(resource, fields=others, parent=parent))
    adding.check_is_free(own, new, besides=Subject.of(own.model, old).attributes)
    return new


def _rename_totals_on_parent(own: Places, old: Field, new: Field) -> None:
    """Have total_hours follow hours, if the name that it would get is free."""
    for total in own.totals_on_parent(old):
        prefix = total.name.removesuffix(old.name)
        if prefix not in ("total_", f"{own.resource.plural}_"):
            continue
        parent = Places(total.model, own.draft)
        name = prefix + new.name
        try:
            _renamed(parent, parent.field(total.name), name)
        except CannotGenerate:
            continue
        own.draft.notes.append(f"{parent.resource.model}.{total.name} is now {name}.")
        rename(parent, total.name, name)


def _class_with_member(own: Places, use: Use) -> Found | None:
    """Return the class in which this use defines a member, if it does."""
    if not isinstance(use.node, cst.Name):
        return None
    reader = own.readers.of(use.path)
    holder = reader.variables.scope_of(use.node)
    is_member = reader.variables.binder(use.node) and use.node.value == use.word
    return (
        Found(use.path, reader.tree, holder)
        if is_member and isinstance(holder, cst.ClassDef)
        else None
    )


def _relabel(own: Places, use: Use, old: Field, new: Field) -> list[Edit]:
    """Change the label that the generator wrote beside a use. One of the owner's stays."""
    if str(fields.get(own.model, old.name).label) != old.label:
        return []
    text = own.draft.read(use.path)
    labels = {f'_("{old.label}")': f'_("{new.label}")', f"_('{old.label}')": f"_('{new.label}')"}
    if use.node is None:
        start, end, _ = edits.whole_line(text, use.offset)
    else:
        tree = own.draft.tree(use.path)
        parent = tree.parent(use.node)
        if isinstance(parent, cst.FunctionDef):  # The API's reference shows its docstring.
            labels = {f'its {old.label.lower()}."""': f'its {new.label.lower()}."""'}
            start, end = tree.span(parent)
        elif _class_with_member(own, use):
            start, end = tree.span(tree.enclosing(use.node, cst.SimpleStatementLine) or use.node)
        else:
            return []
    found = []
    for before, after in labels.items():
        if (position := text.find(before, start, end)) >= 0:
            found.append(Edit(position, position + len(before), after))
    return found


def _relabel_in_tests(own: Places, old: Field, new: Field) -> dict[str, list[Edit]]:
    """Follow the label into `page.fact("Due")`, in the resource's own tests."""
    if str(fields.get(own.model, old.name).label) != old.label:
        return {}
    found = {}
    for path in own.product.python_files:
        if is_test(path) and own.product.home_of(path) is own.model:
            pattern = rf"""\.fact\(["']({re.escape(old.label)})["']\)"""
            matches = re.finditer(pattern, own.draft.read(path))
            found[path] = [Edit(*match.span(1), new.label) for match in matches]
    return found


def _migration(own: Places, old: Field, new: Field, spellings: dict[str, str]) -> Migration | None:
    table = own.resource.plural
    planned = Migration(f"Rename {old.name} to {new.name} in {table}")
    renamed = []
    for attribute, spelling in spellings.items():
        column = inspect(own.model).columns.get(attribute)
        if isinstance(column, Column) and column.name == attribute:
            renamed.append(f"{table}.{attribute}={spelling}")
        elif isinstance(column, Column):  # The model gives the column a name of its own.
            _rename_in_history(planned, table, attribute, spelling)

    if old.type == "refs" and fields.get(own.model, old.name).is_declared:
        before = own.resource.link_table(old)
        after = own.resource.link_table(new)
        renamed.append(f"{before.table}={after.table}")
        columns = [
            (before.own_column, after.own_column),
            (before.target_column, after.target_column),
        ]
        if after.own_column == before.target_column:  # It has to be free first.
            columns.reverse()
        renamed += [
            f"{after.table}.{first}={second}" for first, second in columns if first != second
        ]
    elif old.type in ("refs", "lines"):
        renamed.append(f"{table}.{old.name}={new.name}")
    if old.type == "refs" and old.column != new.column:
        _rename_in_history(planned, table, old.column, new.column)

    for argument in renamed:
        planned.options += ["--rename", argument]
    return planned if planned.options or planned.upgrade else None


def _rename_in_history(planned: Migration, table: str, old: str, new: str) -> None:
    planned.upgrade.append(f'steps.rename_in_history("{table}", "{old}", "{new}")')
    planned.downgrade.append(f'steps.rename_in_history("{table}", "{new}", "{old}")')
