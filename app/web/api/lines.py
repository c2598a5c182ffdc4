"""The schemas for a row's lines, which are sent nested in the row.

    class InvoiceIn(Input):
        lines: Lines[InvoiceLineIn] = NO_LINES

The view gets them as a list of dicts, as `add` and `assign` take them.
"""

from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import AfterValidator, Discriminator, Field, PlainSerializer, Tag

from app.models.fields.line_items import MAX_LINES
from app.web.api.schemas import Input

# pydantic puts these into the place of an error, from where the API takes them out again.
NEW_LINE = "(new line)"
KEPT_LINE = "(kept line)"

HOW_TO_CHANGE = (
    "The new list, in its order. An entry with an id keeps that line, and sets only the fields "
    "that it has. An entry without one adds a line. A line that is not listed is removed."
)
WHAT_VERSION_IS = "Changes whenever the lines do. Send it back with a new list of lines."
HOW_TO_USE_VERSION = (
    "The version that you have read. If the lines have changed since, the answer is 409 and "
    "nothing is saved. Without it, a list removes the lines that someone else has just added."
)


class LineInput(Input):
    """One line in a request's body."""


def _as_entries(lines: list[LineInput]) -> list[dict[str, Any]]:
    entries = []
    for line in lines:
        is_kept = "id" in line.model_fields_set
        names = line.model_fields_set if is_kept else type(line).model_fields
        entries.append({name: getattr(line, name) for name in names})
    return entries


Line = TypeVar("Line")
Lines = Annotated[
    list[Line],
    Field(max_length=MAX_LINES),
    AfterValidator(_as_entries),
    PlainSerializer(list),
]
NO_LINES: Any = Field(default_factory=list)  # the default of `Lines`


def line_schema_in(annotation: Any) -> type[LineInput] | None:
    """Return the schema of one line, if the annotation is a list of lines."""
    if get_origin(annotation) is not list:
        return None
    (item,) = get_args(annotation)
    return item if isinstance(item, type) and issubclass(item, LineInput) else None


def new_or_kept(new: Any, kept: Any) -> Any:
    """Return the type of a list in which an entry is read as `kept` if it has an id."""
    either = Annotated[new, Tag(NEW_LINE)] | Annotated[kept, Tag(KEPT_LINE)]
    return list[Annotated[either, Discriminator(_tag_of)]]


def _tag_of(entry: object) -> str:
    return KEPT_LINE if isinstance(entry, dict) and "id" in entry else NEW_LINE
