"""Decides what the stored rows get in a new field, as options for `flask db migrate`."""

import shlex
from dataclasses import dataclass, replace
from typing import Any

import click

from app.models import now
from devtools.field.places import Places
from devtools.field.trial import Migration
from devtools.generate import arguments
from devtools.generate.parsing import FIELD, TYPES_WITH_DEFAULT
from devtools.generate.spec import NOW, TODAY, CannotGenerate, Field

# A stored row can do without a value for these, or the migration works one out.
NEEDING_NO_VALUE = ("bool", "file", "author", "sequence")
EXAMPLES = {
    "int": "0",
    "decimal": "0",
    "money": "0",
    "date": TODAY,
    "datetime": NOW,
    "email": "unknown@example.com",
    "url": "https://example.com",
}


@dataclass(frozen=True)
class Request:
    """What `flask field add` was given."""

    fields: tuple[str, ...]
    lock: str | None = None
    fill: tuple[str, ...] = ()
    assume_empty: bool = False
    may_ask: bool = False

    def as_command(self, model: str) -> str:
        words = ["flask", "field", "add", model, *self.fields]
        for value in self.fill:
            words += ["--fill", value]
        words += ["--lock", self.lock] if self.lock else []
        return shlex.join([*words, "--assume-empty"] if self.assume_empty else words)


def migration(own: Places, added: list[Field], request: Request) -> Migration | None:
    """Return the migration for new fields, or None if none of them is stored."""
    given = _given_values(added, request)
    stored = [field for field in added if field.stored_column or field.type == "refs"]
    if not stored:
        return None
    names = ", ".join(field.name for field in stored)
    planned = Migration(f"Add {names} to {own.resource.plural}")
    questions = []
    for field in filter(lambda field: field.stored_column, stored):
        column = f"{own.resource.plural}.{field.stored_column}"
        value = given.get(field.name, _own_value(field))
        is_required = not field.optional and field.type not in NEEDING_NO_VALUE
        if is_required and value is None and request.may_ask and not request.assume_empty:
            value = _ask(field)
        if value is not None:
            planned.options += ["--fill", f"{column}={value}"]
            own.draft.notes.append(f"Stored rows get {value} as their {field.name}.")
        elif is_required and not request.assume_empty:
            questions.append(_question(own, field, added, request))
        elif is_required or (field.unique and field.default is not None):
            planned.options += ["--allow", column]
        if is_required and value is None:
            own.draft.notes.append(f"The upgrade stops if {own.resource.plural} has rows.")
    if questions:
        raise CannotGenerate("\n\n".join(questions))
    return planned


def _given_values(added: list[Field], request: Request) -> dict[str, str]:
    """Read each --fill. One that names no field is for the only field that it can be for."""
    by_name = {field.name: field for field in added}
    needing = [each for each in added if _can_be_filled(each) and _own_value(each) is None]
    required = [each for each in needing if not each.optional and each.type != "bool"]
    found = {}
    for text in request.fill:
        name, equals, value = text.partition("=")
        candidates = [by_name[name]] if equals and name in by_name else required or added
        if len(candidates) > 1:
            example = shlex.quote(f"{candidates[0].name}={text}")
            raise CannotGenerate(f"Say which field --fill is for, as in --fill {example}.")
        field = candidates[0]
        found[field.name] = _read(field, value if equals and name in by_name else text)
    return found


def _can_be_filled(field: Field) -> bool:
    return field.type in (*TYPES_WITH_DEFAULT, "state") and not field.unique


def _read(field: Field, text: str) -> str:
    if not _can_be_filled(field):
        raise CannotGenerate(f"No one value of {field.name} fits every row. Leave its --fill out.")
    # A day that was required to lie ahead when its row was made may well have passed.
    lenient = replace(field, minimum=None) if field.minimum in (TODAY, NOW) else field
    try:
        return _as_text(field, arguments.with_default(lenient, text).default)
    except CannotGenerate as error:
        raise CannotGenerate(f"--fill takes what a default takes. {error}") from None


def _own_value(field: Field) -> str | None:
    """Return the field's default, or its first state, if stored rows can have it."""
    if field.type == "state":
        return field.choices[0]
    is_of_the_moment = field.type in ("date", "datetime") and field.default in (TODAY, NOW)
    if field.default is None or field.unique or (is_of_the_moment and field.optional):
        return None
    return _as_text(field, field.default)


def _as_text(field: Field, value: Any) -> str:
    if field.type == "date" and value == TODAY:
        return now().date().isoformat()
    if field.type == "datetime":
        return str((now() if value == NOW else value).isoformat(timespec="minutes"))
    return str(value).lower() if field.type == "bool" else str(value)


def _ask(field: Field) -> str | None:
    if not _can_be_filled(field):
        return None
    question = f"What do stored rows get as their {field.name}? Enter alone shows other ways"
    text = click.prompt(question, default="", show_default=False)
    return _read(field, text) if text else None


def _question(own: Places, field: Field, added: list[Field], request: Request) -> str:
    """Say what the owner can do about a required field, with a command for each way."""
    model = own.resource.model
    texts = list(request.fields)
    texts[added.index(field)] = _made_optional(texts[added.index(field)])
    as_optional = replace(request, fields=tuple(texts))
    lines = [f"{field.name} is required, so the stored rows need a value."]
    if _can_be_filled(field):
        bound = field.minimum if field.minimum is not None else field.maximum
        example = field.choices[0] if field.choices else EXAMPLES.get(field.type, "Unknown")
        example = str(example if bound is None else bound).removesuffix(":00+00:00")
        filled = replace(
            request, fill=(*request.fill, f"{field.name}={example[: field.max_length]}")
        )
        lines += ["Give them one of your choice:", f"  {filled.as_command(model)}"]
    else:
        lines[0] += " No one value fits them all."
    return "\n".join(
        [
            *lines,
            "Add it as optional. Once every row has a value, take `| None` out of its line in the "
            "model, and run `flask db migrate`:",
            f"  {as_optional.as_command(model)}",
            "Give them none, if no database has such rows yet:",
            f"  {replace(request, assume_empty=True).as_command(model)}",
        ]
    )


def _made_optional(text: str) -> str:
    match = FIELD.fullmatch(text)
    end = max(match.end("type"), match.end("argument") + 1) if match else len(text)
    return f"{text[:end]}?{text[end:]}"
