"""Reads the command's arguments into a `Resource`, and refuses those that could not work.

A field is written as name:type[(argument)][?][:unique][=default].
"""

import keyword
import re
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches

from devtools.generate import arguments, english, existing, formulas, names, sums
from devtools.generate.spec import CannotGenerate, Field, Resource

MAX_FIELDS = 50
MAX_FIELD_LENGTH = 4000

FIELD = re.compile(
    r"(?P<name>[^:?=]*):(?P<type>\w*)(?:\((?P<argument>.*?)\))?"
    r"(?P<optional>\?)?(?P<unique>:unique)?(?:=(?P<default>.*))?"
)
TYPES = (
    "string", "text", "int", "decimal", "money", "bool", "date", "datetime", "choice", "state",
    "email", "url", "file", "sequence", "author", "ref", "refs", "computed", "sum",
)  # fmt: skip
TYPES_WITH_ARGUMENT = {
    "choice": "choice(a,b)",
    "state": "state(draft>sent,sent>paid)",
    "ref": "ref(Model)",
    "refs": "refs(Model)",
    "computed": "computed(quantity*price)",
    "sum": "sum(invoices.total)",
}
TYPES_WITH_BOUNDS = ("int", "decimal", "money", "date", "datetime")
TYPES_WITH_DEFAULT = (*TYPES_WITH_BOUNDS, "string", "text", "bool", "choice", "email", "url")
TYPES_THAT_CAN_BE_UNIQUE = (*TYPES_WITH_BOUNDS, "string", "choice", "email", "url", "ref")
TYPES_THAT_IGNORE_OPTIONAL = ("bool", "refs", "sequence", "author", "computed", "sum")
TYPES_NOT_FOR_LINES = ("file", "refs", "state", "sequence", "author", "sum")
# What other frameworks call our types. An error message suggests ours.
TYPE_SYNONYMS = {
    "attachment": "file",
    "boolean": "bool",
    "currency": "money",
    "enum": "choice(a,b)",
    "float": "decimal",
    "integer": "int",
    "lines": "--lines-of",
    "references": "ref(Model)",
    "serial": "sequence",
    "str": "string",
    "total": "sum(invoices.total)",
}


def parse(
    name: str,
    fields: Sequence[str],
    *,
    plural: str | None = None,
    parent: str | None = None,
    is_lines: bool = False,
    lock: str | None = None,
) -> Resource:
    """Read a new resource. With `is_lines`, its rows are the lines of the parent."""
    resource = _name_resource(name, plural)
    if parent:
        reference = _parse_parent(parent, resource, is_lines=is_lines)
        module = reference.target.module if reference.target and is_lines else ""
        resource = replace(resource, parent=reference, is_lines=is_lines, module=module)
    resource = add_fields(resource, fields, lock)
    if is_lines:
        resource = sums.with_amount(resource)
        names.check_fields(resource)
    return resource


def add_fields(resource: Resource, texts: Sequence[str], lock: str | None = None) -> Resource:
    """Return the resource with these fields after its own. `lock` names some of their states."""
    known = len(resource.fields)
    if known + len(texts) > MAX_FIELDS:
        raise CannotGenerate(f"The limit is {MAX_FIELDS} fields.")
    for text in texts:
        resource = replace(resource, fields=[*resource.fields, _parse_field(text, resource)])
    if lock is not None:
        added = _with_locks(resource.fields[known:], lock)
        resource = replace(resource, fields=[*resource.fields[:known], *added])
    names.check_fields(resource)
    return resource


def _name_resource(name: str, plural: str | None) -> Resource:
    singular = names.model_in_snake_case(name)
    model = singular.title().replace("_", "") if "_" in name else name[0].upper() + name[1:]
    if not plural and re.search("[^aious]s$", singular):
        raise CannotGenerate(f"{name} looks like a plural. Give the singular, or add --plural.")
    plural = plural or english.plural_of(singular)
    plural = names.model_in_snake_case(plural, names.MAX_PLURAL_LENGTH)
    for word in (model, singular, plural):
        if keyword.iskeyword(word):
            raise CannotGenerate(f"“{word}” is a Python keyword. Choose another name.")
    article = english.article_for(model if model.isupper() else singular.split("_")[0])
    return Resource(model, singular, plural, article, fields=[])


def _parse_parent(model: str, resource: Resource, *, is_lines: bool) -> Field:
    if model == resource.model:
        option = "--lines-of" if is_lines else "--parent"
        raise CannotGenerate(f"For a tree, write 'parent:ref({model})?' in place of {option}.")
    target = existing.find_target(model)
    name = names.model_in_snake_case(model)
    return Field(name if names.is_always_free(name) else "parent", "ref", target=target)


def _parse_field(text: str, resource: Resource) -> Field:
    if len(text) > MAX_FIELD_LENGTH:
        raise CannotGenerate(f"A field is too long: the limit is {MAX_FIELD_LENGTH} characters.")
    match = FIELD.fullmatch("author:author" if text == "author" else text)
    if match is None:
        raise CannotGenerate(
            f"“{text}” is no field. Write name:type, as in 'due:date?'. With every part in its "
            "order, it is 'hours:int(0..24)?:unique=8'."
        )
    field_type = match["type"]
    _check_type(field_type)
    is_reference = field_type in ("ref", "refs", "author")
    name = match["name"].removesuffix("_id") if is_reference else match["name"]
    names.check_field_name(name)

    optional = bool(match["optional"]) and field_type not in TYPES_THAT_IGNORE_OPTIONAL
    field = Field(name, field_type, optional, unique=bool(match["unique"]))
    if resource.is_lines:
        _check_for_lines(field, resource)
    _check_options(field, has_default=match["default"] is not None)
    field = _with_argument(field, match["argument"], resource)
    if field.type == "state":
        _check_start(field, match["default"])
    elif match["default"] is not None:
        field = arguments.with_default(field, match["default"])
    return field


def _check_type(field_type: str) -> None:
    if field_type in TYPES:
        return
    suggestion = ""
    if field_type in TYPE_SYNONYMS:
        suggestion = f" Did you mean {TYPE_SYNONYMS[field_type]}?"
    elif similar := get_close_matches(field_type, TYPES, n=1, cutoff=0.7):
        suggestion = f" Did you mean {similar[0]}?"
    listed = ", ".join(TYPES)
    raise CannotGenerate(f"“{field_type}” is no type.{suggestion} The types are {listed}.")


def _check_for_lines(field: Field, lines: Resource) -> None:
    parent = lines.parent.label.lower() if lines.parent else "parent"
    if field.type in TYPES_NOT_FOR_LINES:
        raise CannotGenerate(
            f"A line cannot have a field of the type {field.type}. Give {field.name} to the "
            f"{parent}, or generate a resource with --parent."
        )
    if field.unique:
        raise CannotGenerate(f"A line's field cannot be unique. Take :unique off {field.name}.")


def _check_options(field: Field, *, has_default: bool) -> None:
    name = field.name
    if field.unique and field.type == "text":
        raise CannotGenerate(f"A text cannot be unique. Write {name}:string:unique.")
    if field.unique and field.type not in TYPES_THAT_CAN_BE_UNIQUE:
        raise CannotGenerate(f"The type {field.type} takes no :unique. Take it off {name}.")
    if has_default and field.type not in (*TYPES_WITH_DEFAULT, "state"):
        raise CannotGenerate(f"The type {field.type} takes no default. Write {name} without =.")


def _check_start(state: Field, default: str | None) -> None:
    if state.optional or default not in (None, state.choices[0]):
        raise CannotGenerate(
            f"A row starts in the state that is named first. Write {state.name} without ? and =."
        )


def _with_argument(field: Field, argument: str | None, resource: Resource) -> Field:
    if argument is None and field.type not in TYPES_WITH_ARGUMENT:
        return field
    if argument and field.type in TYPES_WITH_BOUNDS:
        return arguments.with_bounds(field, argument)
    if argument:
        match field.type:
            case "string":
                return arguments.with_length(field, argument)
            case "choice":
                return arguments.with_choices(field, argument)
            case "state":
                return arguments.with_steps(field, argument)
            case "ref" | "refs":
                return _with_target(field, argument.strip(), resource)
            case "computed":
                return formulas.with_formula(field, argument, resource)
            case "sum":
                return sums.with_sum(field, argument, resource)
    example = TYPES_WITH_ARGUMENT.get(field.type, field.type)
    raise CannotGenerate(f"Write the type of {field.name} as {example}.")


def _with_target(field: Field, model: str, resource: Resource) -> Field:
    is_own_model = model == resource.model
    if is_own_model and resource.is_lines:
        raise CannotGenerate(f"Nothing can refer to a line. Leave {field.name} out.")
    target = resource.as_target if is_own_model else existing.find_target(model)
    if field.type == "ref" and not field.optional:
        if model == "Membership":
            raise CannotGenerate("Write ref(Membership)?, or a member could no longer be removed.")
        if is_own_model:
            raise CannotGenerate(f"Write ref({model})?, or the first one could not be created.")
    singular = english.singular_of(field.name) if field.type == "refs" else ""
    return replace(field, target=target, refers_to_own_model=is_own_model, singular=singular)


def _with_locks(fields: list[Field], lock: str) -> list[Field]:
    """Return the fields, where each state field locks those of the listed states that it has."""
    states: list[str] = []
    for field in fields:
        states += field.choices if field.type == "state" else ()
    if not states:
        raise CannotGenerate(
            "--lock needs a field such as 'status:state(draft>sent)'. Add one, or leave it out."
        )
    wanted = [state.strip() for state in lock.split(",")]
    for state in wanted:
        if state not in states:
            raise CannotGenerate(f"“{state}” is no state. Give --lock some of: {','.join(states)}.")
        if states.count(state) > 1:
            raise CannotGenerate(f"Two fields have the state {state}. Rename one, to lock it.")
    locking = []
    for field in fields:
        own = field.choices if field.type == "state" else ()
        if own and own[0] in wanted:
            raise CannotGenerate(
                f"A row starts as {own[0]}, so nobody could ever correct it. Take {own[0]} out of "
                f"--lock, or put a step such as new>{own[0]} first."
            )
        locking.append(replace(field, locked=tuple(state for state in own if state in wanted)))
    return locking
