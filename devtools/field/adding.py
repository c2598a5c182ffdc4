"""Adds fields to a resource: to its model, its lists of names, and its code for files and steps."""

import re
from collections.abc import Sequence
from dataclasses import replace

import libcst as cst

from devtools.field import circles, edits, functions, linting, lists
from devtools.field.edits import Edit
from devtools.field.places import Places
from devtools.field.reading.files import is_test
from devtools.field.reading.meanings import Meaning, Shape
from devtools.field.reading.subject import Subject
from devtools.field.syntax import called, keyword_of, text_of
from devtools.generate import clashes, parsing, pieces
from devtools.generate.pieces import Piece
from devtools.generate.spec import CannotGenerate, Field

# The list that each kind of class takes its fields from.
LISTS_OF_CLASSES = {"Form": "FORM", "In": "WRITABLE", "Out": "READABLE", "Query": "READABLE"}
# The lines of a template that draws its inputs, or its facts, one by one.
INPUT_LINE = re.compile(r"^[ \t]*\{\{ field\(form\.\w+.*\}\}[ \t]*\r?\n", re.MULTILINE)
FACT_LINE = re.compile(r"^[ \t]*<dt>.*</dd>[ \t]*\r?\n", re.MULTILINE)


def parse(own: Places, texts: Sequence[str], lock: str | None = None) -> list[Field]:
    """Read the new fields, and refuse those that the model cannot take."""
    resource = parsing.add_fields(own.resource, texts, lock)
    added = resource.fields[len(own.resource.fields) :]
    for field in added:
        check_is_free(own, field)
        circles.refuse_circle_of_tables(own, field)
    return added


def check_is_free(own: Places, field: Field, besides: Sequence[str] = ()) -> None:
    """Raise if the model has a use for one of the field's names, other than those `besides`."""
    for name in Subject.of(own.model, field).attributes:
        if hasattr(own.model, name) and name not in (*besides, "query"):
            raise CannotGenerate(
                f"{own.resource.model} has a {name} already. Choose another name, or first take "
                f"that one out of {own.path}."
            )
    if field.type == "refs":
        table = own.resource.link_table(field).table
        if table in own.model.metadata.tables:
            raise CannotGenerate(f"The pairs of {field.name} need the name of the table {table}.")
    if own.classes("Out"):
        clashes.check_api_fields([field])


def add(own: Places, added: list[Field]) -> None:
    """Edit the resource's files for these fields."""
    for field in added:
        before = own.resource
        own.resource = replace(before, fields=[*before.fields, field])
        _declare(own, field)
        _add_to_classes(own, field)
        if not own.resource.is_lines:  # A line's page and search are its parent's.
            _add_to_pages(own, field)
            functions.add(own, field)
            functions.set_upload_limit(own, before)
        _check_makers(own, field)


def add_members(own: Places, ending: str, piece: Piece) -> None:
    """Add lines to the body of the model's form, or of one of its schemas."""
    if holder := own.main_class(ending):
        code = linting.formatted(holder.path, piece.code)
        made = edits.add_members(holder.tree, holder.node, code)
        own.draft.edit(holder.path, [made], piece.imports)


def _declare(own: Places, field: Field) -> None:
    own.free_name(own.model_class(), field.name)
    piece = circles.without_circular_import(own, field, pieces.model_lines(own.resource, field))
    holder = own.model_class()
    made = edits.add_members(holder.tree, holder.node, linting.formatted(own.path, piece.code))
    own.draft.edit(own.path, [made], piece.imports)


def _add_to_classes(own: Places, field: Field) -> None:
    for ending, listed in LISTS_OF_CLASSES.items():
        if listed not in pieces.lists_of(field):
            continue
        if holder := own.main_class(ending):
            lists.add_to_class(own, holder, ending, field)
            continue
        candidates = own.classes(ending)
        for each in candidates:
            advice = (
                f"If this is the main one of its kind, name it {own.resource.model}{ending}, or "
                f'add "{field.name}" to its with_fields.'
            )
            own.draft.refuse(each.path, each.node.name, advice)
        if ending == "Form" and not candidates and own.page("form.html"):
            advice = f"Put @with_fields({own.resource.model}, []) above the form that edits a row."
            own.draft.refuse(own.file_for("views") or own.path, None, advice)


def _add_to_pages(own: Places, field: Field) -> None:
    joined = pieces.lists_of(field)
    if "SEARCH" in joined:
        lists.add_to_search(own, field)
    if "COLUMNS" in joined and not lists.add_to_columns(own, field) and own.page("index.html"):
        own.draft.notes.append(f"The list is not a RowList, so it does not show {field.name}.")
    is_listed = lists.add_to_facts(own, field)

    page = own.page("show.html")
    if page and not (is_listed and "fact_names" in own.draft.read(page)):
        value = f'{{{{ {own.row}|value("{field.name}") }}}}'
        fact = f'<dt>{{{{ _("{field.label}") }}}}</dt><dd>{value}</dd>'
        if not _add_line(own, page, FACT_LINE, fact):
            own.draft.notes.append(f"To show {field.name} in {page}, write {value}.")
    if page and field.type == "state" and "step_buttons" not in own.draft.read(page):
        advice = (
            'Import step_buttons from "components/states.html", and put '
            f"{{{{ step_buttons({own.row}) }}}} into the block `actions`."
        )
        own.draft.refuse(page, None, advice)
    for name in ("form.html", "section.html") if field.is_writable else ():
        _add_input(own, own.page(name), field)


def _add_input(own: Places, page: str | None, field: Field) -> None:
    """Draw the field in a template that draws a form's fields one by one."""
    text = own.draft.read(page) if page else ""
    is_by_hand = "form." in text and not re.search(r"\b(all_fields|whole_form)\(", text)
    if page is None or not is_by_hand or re.search(rf"\bform\.{field.column}\b", text):
        return
    optional = ", optional=true" if field.optional else ""
    line = f"{{{{ field(form.{field.column}{optional}) }}}}"
    if not _add_line(own, page, INPUT_LINE, line):
        own.draft.refuse(page, text.index("form."), f"Add {line} to this form.")


def _add_line(own: Places, page: str, like: re.Pattern[str], line: str) -> bool:
    """Add a line below the last of its kind that is indented least, as one in an `if` is not."""
    text = own.draft.read(page)
    found = [each for each in like.finditer(text) if "created_at" not in each[0]]
    if not found:
        return False
    last = min(reversed(found), key=lambda each: len(edits.indentation(text, each.start())))
    code = f"{edits.indentation(text, last.start())}{line}\n"
    own.draft.edit(page, [Edit(last.end(), last.end(), code)])
    return True


def _check_makers(own: Places, field: Field) -> None:
    """Find code that makes a row, and would not give it the new field."""
    needs_add = field.type in ("author", "lines")
    is_needed = field.is_writable and not field.optional and field.default is None
    is_needed = is_needed and field.type not in ("bool", "file", "refs", "lines")
    if not (needs_add or is_needed):
        return
    name = own.resource.model
    for path in own.product.python_files:
        if is_test(path) or not re.search(rf"{name}\b|\bcreate\(", own.draft.read(path)):
            continue
        reader = own.readers.of(path)
        for call in reader.tree.every(cst.Call):
            makes_one = reader.meaning(call.func) == Meaning(Shape.MODEL, own.model)
            is_from_values = any(each.star == "**" for each in call.args)
            if makes_one and is_from_values and needs_add:
                advice = (
                    f"Only app.domain.operations.add fills in {field.name}. Import it, and write "
                    f"add(actor, {name}, values) here."
                )
                own.draft.refuse(path, call, advice)
            given = _given_names(own, path, call, makes_one=makes_one)
            if is_needed and given is not None and not given & {field.name, field.column}:
                own.draft.refuse(path, call, f"This makes a row. Give it a {field.column} too.")
    if is_needed and len(own.classes("Form")) + len(own.classes("In")) > 2:
        own.draft.notes.append(f"Any other form that makes a {name} needs {field.name} too.")


def _given_names(own: Places, path: str, call: cst.Call, *, makes_one: bool) -> set[str] | None:
    """Return the fields that a call gives to a new row, if it makes one and spells them out."""
    if makes_one:
        is_spelled_out = call.args and not any(each.star for each in call.args)
        return set(map(keyword_of, call.args)) if is_spelled_out else None
    if called(call) not in ("add", "create") or not call.args:
        return None
    values = call.args[-1].value
    if not isinstance(values, cst.Dict):
        return None
    keys = [each.key for each in values.elements if isinstance(each, cst.DictElement)]
    is_ours = own.readers.of(path).values_taken_by(call.args[-1]) is own.model
    return set(map(text_of, keys)) if is_ours and len(keys) == len(values.elements) else None
