"""Reads the command's arguments into a `Resource`, and refuses what would not work."""

import keyword
import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from app.domain.text import humanize
from app.models import Base, Membership, TenantModel
from app.web.forms import Form

Target = type[TenantModel]

TYPES = ("string", "text", "int", "decimal", "bool", "date", "datetime", "choice", "ref")
KNOWN_AS = {
    "email": "string", "str": "string", "url": "string", "float": "decimal", "money": "decimal",
    "integer": "int", "boolean": "bool", "enum": "choice(a,b)", "references": "ref(Model)",
}  # fmt: skip
MAX_NAME_LENGTH, MAX_FIELDS, MAX_CHOICES = 30, 50, 50

FIELD = re.compile(r"(?P<name>[^:?]*):(?P<type>\w*)(?:\((?P<argument>.*)\))?(?P<optional>\?)?")
# No ref points to these: its select field would list them to members who may not see them.
# A feature says the same of a model with `__restricted__ = True`.
RESTRICTED = {
    "AuditEvent", "CustomRole", "DataExport", "FlagOverride", "Invitation", "OrganizationKey",
    "SecretLink", "SupportSession",
}  # fmt: skip
# Beyond the attributes of a model or a form: what their bodies and their instances use.
RESERVED = {
    *("bool", "int", "str", "mapped_column", "self", "organization", "registry"),
    *("csrf_token", "data", "errors", "form_errors", "main", "meta", "sidebar"),
}


class CannotGenerate(Exception):
    pass


@dataclass(frozen=True)
class Field:
    name: str
    type: str
    optional: bool = False
    choices: tuple[str, ...] = ()
    target: Target | None = None

    @property
    def column(self) -> str:
        return f"{self.name}_id" if self.target else self.name

    @property
    def label(self) -> str:
        return humanize(self.name)


@dataclass(frozen=True)
class Resource:
    """As for TimeEntry: `singular` is time_entry, `plural` time_entries, `noun` time entry."""

    model: str
    singular: str
    plural: str
    article: str
    fields: list[Field]

    @property
    def noun(self) -> str:
        return self._in_words(self.singular)

    @property
    def nouns(self) -> str:
        return self._in_words(self.plural)

    @property
    def title(self) -> str:
        return humanize(self.nouns)

    @property
    def path(self) -> str:
        return self.plural.replace("_", "-")

    def having(self, *types: str) -> list[Field]:
        return [field for field in self.fields if field.type in types]

    @property
    def heading(self) -> Field | None:
        """The field that a row is called by."""
        texts = self.having("string") or [f for f in self.having("text") if not f.optional]
        return min(texts, key=lambda f: (f.optional, f.name not in ("name", "title")), default=None)

    @property
    def listed(self) -> list[Field]:
        """The list's columns after the heading."""
        return [f for f in self.fields if f is not self.heading and f.type != "text"][:4]

    @property
    def searched(self) -> list[Field]:
        return self.having("string", "text", "choice", "int") or self.having("decimal", "date")

    @property
    def search_columns(self) -> list[str]:
        texts = self.having("string", "text", "choice")
        return [
            f"{self.model}.{f.name}{'' if f in texts else '.cast(String)'}" for f in self.searched
        ]

    def _in_words(self, name: str) -> str:
        words = name.replace("_", " ")
        for capitals in re.findall(r"[A-Z]{2,}(?![a-z])", self.model):  # as in FAQ
            words = re.sub(rf"\b{capitals.lower()}", capitals, words)
        return words


def parse(name: str, fields: Sequence[str], plural: str | None) -> Resource:
    singular = _snake_case(name)
    model = name[0].upper() + name[1:] if "_" not in name else singular.title().replace("_", "")
    if len(fields) > MAX_FIELDS:
        raise CannotGenerate(f"The limit is {MAX_FIELDS} fields.")
    parsed = [_field(text, model) for text in fields]
    _refuse_repeats(parsed)
    if not plural and re.search("[^aious]s$", singular):
        raise CannotGenerate(f"{name} looks like a plural. Give the singular, or add --plural.")

    import inflect  # takes seconds, and production does not have it

    english, words = inflect.engine(), singular.split("_")
    plural = _snake_case(plural or "_".join([*words[:-1], english.plural_noun(words[-1])]), 45)
    for word in (model, singular, plural):
        if keyword.iskeyword(word):
            raise CannotGenerate(f"“{word}” is a Python keyword. Choose another name.")
    return Resource(
        model,
        singular,
        plural,
        english.a(model if model.isupper() else words[0]).split()[0],
        parsed,
    )


def _snake_case(name: str, limit: int = MAX_NAME_LENGTH) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]+(_[A-Za-z0-9]+)*", name):
        raise CannotGenerate(f"“{name}” is no model name. Write it as in Project or TimeEntry.")
    if len(name) > limit:
        raise CannotGenerate(f"{name} is too long: the limit is {limit} characters.")
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower()


def _field(text: str, model: str) -> Field:
    found = FIELD.fullmatch(text)
    if found is None:
        raise CannotGenerate(f"“{text}” is no field. Write name:type, as in 'due:date?'.")
    name, kind, argument = found["name"], found["type"], found["argument"]
    optional = bool(found["optional"]) and kind != "bool"  # a checkbox may always stay empty
    if kind not in TYPES:
        near = [KNOWN_AS[kind]] if kind in KNOWN_AS else get_close_matches(kind, TYPES, 1, 0.7)
        guess = "".join(f" Did you mean {each}?" for each in near)
        raise CannotGenerate(f"“{kind}” is no type.{guess} The types are {', '.join(TYPES)}.")
    if bool(argument) != (kind in ("choice", "ref")):
        usage = {"choice": "choice(a,b)", "ref": "ref(Model)"}.get(kind, kind)
        raise CannotGenerate(f"Write the type of {name} as {usage}.")
    if kind == "ref":
        target = _target(argument.strip(), model, optional)
        return Field(_field_name(name.removesuffix("_id")), kind, optional, target=target)
    return Field(_field_name(name), kind, optional, _choices(argument) if argument else ())


def _field_name(name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", name) or len(name) > MAX_NAME_LENGTH:
        raise CannotGenerate(
            f"“{name}” is no field name. Write it as in due_date, in up to {MAX_NAME_LENGTH} "
            "characters."
        )
    if keyword.iskeyword(name):
        raise CannotGenerate(f"“{name}” is a Python keyword. Choose another name for the field.")
    if name in {*RESERVED, *dir(TenantModel), *dir(Form)} - {"query"}:
        raise CannotGenerate(f"Every model or form has a use for “{name}”. Choose another name.")
    return name


def _choices(argument: str) -> tuple[str, ...]:
    choices = tuple(choice.strip() for choice in argument.split(","))
    if not all(
        0 < len(c) <= MAX_NAME_LENGTH and c.isprintable() and not {*c} & {*'"\\'} for c in choices
    ):
        raise CannotGenerate(
            f"In choice({argument}), each value takes 1 to {MAX_NAME_LENGTH} characters, "
            'but no " or \\.'
        )
    if not 2 <= len(set(choices)) == len(choices) <= MAX_CHOICES:
        raise CannotGenerate(f"choice({argument}) needs 2 to {MAX_CHOICES} different values.")
    return choices


def _target(name: str, model: str, optional: bool) -> Target:
    models = (m.class_ for m in Base.registry.mappers if m.class_.__name__ not in RESTRICTED)
    models = (each for each in models if not getattr(each, "__restricted__", False))
    targets = {each.__name__: each for each in models if issubclass(each, TenantModel)}
    if name == model:
        raise CannotGenerate(
            f"ref({name}) points to itself. Add that reference by hand afterwards."
        )
    if name not in targets:
        raise CannotGenerate(
            f"ref({name}) needs one of these tenant models: {', '.join(sorted(targets))}. "
            "For a person, write ref(Membership)?."
        )
    if targets[name] is Membership and not optional:
        raise CannotGenerate("Write ref(Membership)?, or a member could no longer be removed.")
    return targets[name]


def _refuse_repeats(fields: list[Field]) -> None:
    names = [name for field in fields for name in {field.name, field.column}]
    for name in names:
        if names.count(name) > 1:
            raise CannotGenerate(f"There are two fields named {name}.")
        hook = re.fullmatch("(?:filter|validate)_(.+)", name)
        if hook and hook[1] in names:
            raise CannotGenerate(f"A form would take {name} for a method. Choose another name.")
    if "relationship" in names and any(field.target for field in fields):
        raise CannotGenerate(
            "A model with a ref has a use for “relationship”. Choose another name."
        )
