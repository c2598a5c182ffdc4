"""What is known of a field: what its line in the model says, and what follows from its column."""

from dataclasses import dataclass
from typing import Any

from app.models.tenant import TenantModel

# A column or a relationship keeps its `Declaration` in its `info`, under this key.
INFO_KEY = "field"


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """What a line such as `fields.string(_("Title"))` says."""

    kind: str  # as the generator names it: "string", "int", "ref" and so on
    label: str
    help: str = ""
    default: Any = None  # a value, or a function that takes no argument
    minimum: Any = None
    maximum: Any = None
    max_length: int | None = None
    unique: bool = False  # within the organization
    required: bool | None = None  # None leaves it to the annotation
    history: bool = True  # whether the row's history keeps its old and new values
    has_total: bool = False  # whether a list adds it up
    is_computed: bool = False  # whether the database works it out when it is read
    total_of: str = ""  # what a total adds up, as "invoices.total"
    is_writable: bool = True  # whether a form or an endpoint may take it


@dataclass(frozen=True, kw_only=True)
class Field(Declaration):
    """A field of one model."""

    model: type[TenantModel]
    name: str  # what lists of fields call it: "client", "tags"
    attribute: str  # what a form or an endpoint sets: "client_id", "tag_ids"
    required: bool
    is_declared: bool = True  # False for a plain column, which is described by its type
    choices: tuple[str, ...] = ()
    target: type[TenantModel] | None = None  # the model that it refers to

    def default_value(self) -> Any:
        return self.default() if callable(self.default) else self.default
