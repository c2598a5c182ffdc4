"""Describes the resource that is being generated. The templates read these objects."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from app.domain.text import humanize, snake_case

# What a date or a time has for a default or a bound, if that is to move with the clock.
TODAY = "today"
NOW = "now"

NUMBER_KINDS = ("int", "decimal", "money")
# Nobody fills in a field of these types.
READ_ONLY_TYPES = ("sequence", "state", "author", "computed", "sum", "other")
TYPES_WITHOUT_A_COLUMN = ("refs", "lines", "computed", "sum", "other")


class CannotGenerate(Exception):
    """The command refuses. The message says what to do instead."""


class Target(NamedTuple):
    """The model that a reference points to."""

    model: str
    table: str
    module: str  # Where to import it from.
    feature: str = ""  # The kit's folder that it belongs to, if that can be removed.


class LinkTable(NamedTuple):
    """The table of pairs behind a `refs` field."""

    model: str
    table: str
    own_column: str
    target_column: str


class Step(NamedTuple):
    """A way from one state to another."""

    start: str
    end: str


@dataclass(frozen=True)
class Field:
    name: str
    type: str
    optional: bool = False
    unique: bool = False
    default: Any = None
    minimum: Any = None
    maximum: Any = None
    max_length: int | None = None  # Only for a `string` that names one.
    choices: tuple[str, ...] = ()  # A `state` has these too, with the initial one first.
    steps: tuple[Step, ...] = ()
    locked: tuple[str, ...] = ()
    target: Target | None = None
    refers_to_own_model: bool = False
    singular: str = ""  # Only for `refs`: "tag" for the field "tags".
    formula: str = ""  # Only for `computed`: its Python code.
    summed: str = ""  # Only for `sum`: "invoices.total".
    by: str = ""  # Only for `sum`: the column of the reference to follow, if there are several.
    result: str = ""  # The kind of value that a `computed` or a `sum` has.
    is_ratio: bool = False  # Whether its formula divides by a field.

    @property
    def kind(self) -> str:
        """The kind of its value. That is its type, unless it is worked out from other fields."""
        return self.result or self.type

    @property
    def column(self) -> str:
        """The name that forms and the API use for it, such as "project_id" or "tag_ids"."""
        if self.type == "refs":
            return f"{self.singular}_ids"
        if self.type in ("ref", "author"):
            return f"{self.name}_id"
        return self.name

    @property
    def stored_column(self) -> str | None:
        """The name of its column in the table, if it has one."""
        if self.type in TYPES_WITHOUT_A_COLUMN:
            return None
        return f"{self.name}_id" if self.type == "file" else self.column

    @property
    def companions(self) -> list[str]:
        """The further attributes that it gives its model, such as "author_name"."""
        match self.type:
            case "author":
                return [f"{self.name}_name", f"{self.name}_display_name"]
            case "lines":
                return [f"{self.name}_version"]
            case "computed" | "sum":
                return [f"{self.name}_currency"]
        return []

    @property
    def label(self) -> str:
        return humanize(_with_acronyms(self.name, self.target.model if self.target else ""))

    @property
    def is_writable(self) -> bool:
        return self.type not in READ_ONLY_TYPES

    @property
    def states_reached(self) -> list[str]:
        """The states that a step leads to. Each gets a permission, a service and a view."""
        return list(dict.fromkeys(step.end for step in self.steps))


@dataclass(frozen=True)
class Resource:
    model: str  # TimeEntry
    singular: str  # time_entry
    plural: str  # time_entries
    article: str  # "a" or "an"
    fields: list[Field]
    parent: Field | None = None  # The reference that --parent or --lines-of adds.
    is_lines: bool = False
    module: str = ""  # Where its model is, if that is not in a folder of its own name.
    visible_to: tuple[str, ...] = ()  # The fields that lead to those who see a row.
    has_comments: bool = False
    has_view_permission: bool = True
    is_for_guests: bool = False

    @property
    def noun(self) -> str:
        """The singular in a sentence: "time entry"."""
        return _with_acronyms(self.singular, self.model)

    @property
    def nouns(self) -> str:
        """The plural in a sentence: "time entries"."""
        return _with_acronyms(self.plural, self.model)

    @property
    def title(self) -> str:
        """The plural as a heading: "Time entries"."""
        return humanize(self.nouns)

    @property
    def path(self) -> str:
        """The plural in a URL: "time-entries"."""
        return self.plural.replace("_", "-")

    @property
    def row_id(self) -> str:
        """The argument by which a view gets the id of a row."""
        return f"{self.singular}_id"

    @property
    def row_path(self) -> str:
        """The route of a row's page. A child's blueprint has no prefix, since its list differs."""
        prefix = f"/{self.path}" if self.parent else ""
        return f"{prefix}/<uuid:{self.row_id}>"

    @property
    def name_in_parent(self) -> str:
        """What a parent calls these lines: an Order's OrderItems are its `items`."""
        start = snake_case(self.parent.target.model) if self.parent and self.parent.target else ""
        return self.plural.removeprefix(f"{start}_")

    @property
    def package(self) -> str:
        return self.as_target.module.rpartition(".")[0]

    @property
    def as_target(self) -> Target:
        return Target(self.model, self.plural, self.module or f"app.product.{self.plural}.models")

    @property
    def pages(self) -> list[str]:
        """The names of its templates."""
        pages = ["index.html", "show.html", "form.html", "delete.html"]
        if self.parent:
            pages.append("section.html")
        return pages

    @property
    def fields_with_parent(self) -> list[Field]:
        return [self.parent, *self.fields] if self.parent else self.fields

    @property
    def form_fields(self) -> list[Field]:
        return [field for field in self.fields if field.is_writable]

    @property
    def targets(self) -> list[Target]:
        """The other models that it refers to, each once."""
        targets = []
        for field in self.fields_with_parent:
            if field.target and not field.refers_to_own_model and field.target not in targets:
                targets.append(field.target)
        return targets

    @property
    def needed_features(self) -> list[str]:
        needed = {target.feature for target in self.targets if target.feature}
        return sorted(needed | {"comments"} if self.has_comments else needed)

    @property
    def access_to_read(self) -> str:
        """The decorators of a view that only reads."""
        access = f'@requires("{self.plural}:view")' if self.has_view_permission else "@any_member"
        return f"{access}\n@for_guests" if self.is_for_guests else access

    @property
    def date_prefix(self) -> str:
        """What stands before `date`. A field of that name would hide the type from its class."""
        return "dt." if self.field_named("date") or self.field_named("datetime") else ""

    def field_named(self, name: str) -> Field | None:
        for field in self.fields_with_parent:
            if field.name == name:
                return field
        return None

    def fields_of_type(self, *types: str) -> list[Field]:
        return [field for field in self.fields if field.type in types]

    def link_table(self, field: Field) -> LinkTable:
        own_column = f"{self.singular}_id"
        target_column = f"{field.singular}_id"
        if own_column == target_column:
            own_column = f"from_{own_column}"
        model = self.model + field.singular.title().replace("_", "")
        return LinkTable(model, f"{self.singular}_{field.name}", own_column, target_column)


def _with_acronyms(name: str, model: str) -> str:
    """Write a name as words. Those that are in capitals in the model's name, like FAQ, stay so."""
    words = name.replace("_", " ")
    for acronym in re.findall(r"[A-Z]{2,}(?![a-z])", model):
        words = re.sub(rf"\b{acronym.lower()}(?=s?\b|es\b|\d)", acronym, words)
    return words
