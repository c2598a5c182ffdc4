"""Refuses the names that a model or a field cannot have."""

import keyword
import re

from app.domain.text import snake_case
from app.models import TenantModel
from app.web.forms import Form
from app.web.lines import LineForm
from app.web.lists import filter_name, ranges
from devtools.generate.spec import CannotGenerate, Field, Resource

MAX_NAME_LENGTH = 30
MAX_PLURAL_LENGTH = 45
MAX_TABLE_LENGTH = 63  # PostgreSQL would cut a longer name.

LOWER_CASE_NAME = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9]+)*")

# A field cannot take the name of an attribute of every model or form. Nor can it take one of these,
# which the class's body or its instances use.
RESERVED_BY_MODELS = {"bool", "fields", "int", "str", "self", "organization", "registry"}
RESERVED_BY_FORMS = {"csrf_token", "data", "errors", "form_errors", "main", "meta", "sidebar"}
RESERVED_BY_LINES = {"position", "new_id", *vars(LineForm)}
# A model's body uses these names only if it has a field of one of these kinds.
RESERVED_BY_KINDS = {"list": ("refs", "lines"), "currency": ("money",)}


def model_in_snake_case(name: str, limit: int = MAX_NAME_LENGTH) -> str:
    """Return time_entry for TimeEntry, or raise if that is no name for a model or its table."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]+(_[A-Za-z0-9]+)*", name):
        raise CannotGenerate(f"“{name}” is no model name. Write it as in Project or TimeEntry.")
    if len(name) > limit:
        raise CannotGenerate(f"{name} is too long: the limit is {limit} characters.")
    return snake_case(name)


def is_lower_case_name(name: str) -> bool:
    return len(name) <= MAX_NAME_LENGTH and bool(LOWER_CASE_NAME.fullmatch(name))


def is_always_free(name: str) -> bool:
    """Say whether a field can have this name, whatever other kinds of field its model gets."""
    reserved = {*_reserved_everywhere(), *RESERVED_BY_KINDS, *RESERVED_BY_LINES, *keyword.kwlist}
    return name not in reserved


def check_field_name(name: str) -> None:
    """Raise if no model could have a field of this name."""
    if not is_lower_case_name(name):
        raise CannotGenerate(
            f"“{name}” is no field name. Write it as in due_date, in up to {MAX_NAME_LENGTH} "
            "characters."
        )
    if keyword.iskeyword(name):
        raise CannotGenerate(f"“{name}” is a Python keyword. Choose another name for the field.")
    if name in _reserved_everywhere():
        raise CannotGenerate(f"Every model or form has a use for “{name}”. Choose another name.")


def check_fields(resource: Resource) -> None:
    """Raise if two of its fields would need one name, in the model, the form or a URL."""
    owners = _owners_of_attributes(resource.fields_with_parent)
    for name in owners:
        # WTForms calls a form's `validate_title` or `filter_title` for the field `title`.
        prefix, _, rest = name.partition("_")
        if prefix in ("filter", "validate") and rest in owners:
            raise CannotGenerate(f"A form would take {name} for a method. Choose another name.")
    for field in resource.fields:
        _check_reserved(resource, field)
    _check_filters(resource.fields_with_parent)
    _check_steps(resource.fields_of_type("state"))
    for field in resource.fields_of_type("refs"):
        if len(resource.link_table(field).table) > MAX_TABLE_LENGTH:
            raise CannotGenerate(
                f"The table of pairs for {field.name} would have a name of over "
                f"{MAX_TABLE_LENGTH} characters. Choose a shorter name for the field."
            )


def _reserved_everywhere() -> set[str]:
    reserved = {*RESERVED_BY_MODELS, *RESERVED_BY_FORMS, *dir(TenantModel), *dir(Form)}
    return reserved - {"query"}  # A column may take the place of `Model.query`.


def _owners_of_attributes(fields: list[Field]) -> dict[str, Field]:
    """Return the field that each attribute belongs to, or raise if one belongs to two."""
    owners: dict[str, Field] = {}
    for field in fields:
        for name in _names_needed_by(field):
            if name in owners:
                raise CannotGenerate(_describe_clash(name, owners[name], field))
            owners[name] = field
    return owners


def _names_needed_by(field: Field) -> list[str]:
    names = [field.name, field.column, *field.companions]
    if field.type in ("file", "refs"):  # the column of a file, or the filter of a list
        names.append(f"{field.singular or field.name}_id")
    return list(dict.fromkeys(names))


def _describe_clash(name: str, first: Field, second: Field) -> str:
    if first.name == second.name:
        return f"There are two fields named {first.name}. Choose another name for one."
    return (
        f"There would be two fields named {name}, since both {first.name} and {second.name} need "
        "that name. Choose another name for one."
    )


def _check_reserved(resource: Resource, field: Field) -> None:
    name = field.name
    for other in resource.fields:
        if other.kind in RESERVED_BY_KINDS.get(name, ()):
            raise CannotGenerate(
                f"A model with the field {other.name} has a use for “{name}”. Choose another name, "
                f"such as {resource.singular}_{name}."
            )
    if resource.is_lines and name in RESERVED_BY_LINES:
        raise CannotGenerate(f"Every line has a use for “{name}”. Choose another name.")
    if name == "dt" and resource.date_prefix:
        raise CannotGenerate("This model has a use for “dt”. Choose another name.")


def _check_filters(fields: list[Field]) -> None:
    """Raise if two filters of the list would have one name in its URL."""
    owners = {"created_at_from": "created_at", "created_at_to": "created_at"}
    for field in fields:
        for name in _filters_of(field):
            if name in owners:
                raise CannotGenerate(
                    f"The list would have two filters named {name}, for {owners[name]} and for "
                    f"{field.name}. Choose another name for one."
                )
            owners[name] = field.name


def _filters_of(field: Field) -> list[str]:
    if field.kind in ranges.KINDS:
        return [f"{field.name}_from", f"{field.name}_to"]
    if field.choices or field.kind in ("bool", "ref", "refs", "author"):
        return [filter_name(field.column)]
    return []


def _check_steps(state_fields: list[Field]) -> None:
    """Raise if two fields lead to a state of one name, after which a step is named."""
    owners: dict[str, str] = {}
    for field in state_fields:
        for state in field.states_reached:
            if state in owners:
                raise CannotGenerate(
                    f"Both {owners[state]} and {field.name} would have a step mark_{state}. Give "
                    f"one of those states another name, such as {field.name}_{state}."
                )
            owners[state] = field.name
