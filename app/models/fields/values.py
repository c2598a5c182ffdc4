"""Declares the fields that are one column with a value in it."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from typing import Any, TypedDict, Unpack

from sqlalchemy import Column, Numeric, String, Table, Text, UniqueConstraint, event
from sqlalchemy.orm import MappedColumn, Mapper, mapped_column

from app.i18n import Text as MarkedText
from app.i18n import translate
from app.models import columns
from app.models.fields import contradictions
from app.models.fields.declaration import INFO_KEY, Declaration
from app.models.fields.limits import MAX_EMAIL, MAX_LINE, MAX_PARAGRAPHS, MAX_URL
from app.models.tenant import TenantModel

Number = int | float | Decimal


class Options(TypedDict, total=False):
    """What the declaration of any value takes."""

    help: str  # shown below the form's field, and in the API's reference
    default: Any  # a value, or a function that takes no argument
    unique: bool  # within the organization
    history: bool  # False keeps its old and new values out of the row's history


def string(
    label: str, *, max_length: int = MAX_LINE, **options: Unpack[Options]
) -> MappedColumn[Any]:
    """Declare one line of text."""
    declared = Declaration(kind="string", label=label, max_length=max_length, **options)
    return column_for(declared, String(max_length))


def text(
    label: str,
    *,
    max_length: int = MAX_PARAGRAPHS,
    help: str = "",
    default: str | Callable[[], str] | None = None,
    history: bool = True,
) -> MappedColumn[Any]:
    """Declare several lines of text."""
    declared = Declaration(
        kind="text", label=label, max_length=max_length, help=help, default=default, history=history
    )
    return column_for(declared, Text)


def email(label: str, **options: Unpack[Options]) -> MappedColumn[Any]:
    """Declare an email address, which is kept in lower case."""
    return column_for(Declaration(kind="email", label=label, **options), String(MAX_EMAIL))


def url(label: str, **options: Unpack[Options]) -> MappedColumn[Any]:
    """Declare an http or https address."""
    return column_for(Declaration(kind="url", label=label, **options), String(MAX_URL))


def integer(
    label: str,
    *,
    minimum: int | None = None,
    maximum: int | None = None,
    total: bool = True,
    **options: Unpack[Options],
) -> MappedColumn[Any]:
    """Declare a whole number. With `total=False`, a list does not add it up."""
    declared = Declaration(
        kind="int", label=label, minimum=minimum, maximum=maximum, has_total=total, **options
    )
    return column_for(declared)


def decimal(
    label: str,
    *,
    minimum: Number | None = None,
    maximum: Number | None = None,
    total: bool = True,
    **options: Unpack[Options],
) -> MappedColumn[Any]:
    """Declare a number with up to 12 digits and 2 decimals."""
    declared = Declaration(
        kind="decimal", label=label, minimum=minimum, maximum=maximum, has_total=total, **options
    )
    return column_for(declared, Numeric(14, 2))


def boolean(
    label: str, *, help: str = "", default: bool | Callable[[], bool] = False, history: bool = True
) -> MappedColumn[Any]:
    """Declare a yes or a no."""
    declared = Declaration(
        kind="bool", label=label, help=help, default=default, required=False, history=history
    )
    return column_for(declared)


def date(
    label: str,
    *,
    minimum: dt.date | Callable[[], dt.date] | None = None,
    maximum: dt.date | Callable[[], dt.date] | None = None,
    **options: Unpack[Options],
) -> MappedColumn[Any]:
    """Declare a day."""
    declared = Declaration(kind="date", label=label, minimum=minimum, maximum=maximum, **options)
    return column_for(declared)


def datetime(
    label: str,
    *,
    minimum: dt.datetime | Callable[[], dt.datetime] | None = None,
    maximum: dt.datetime | Callable[[], dt.datetime] | None = None,
    **options: Unpack[Options],
) -> MappedColumn[Any]:
    """Declare a moment, which is stored in UTC and shown in the reader's zone."""
    declared = Declaration(
        kind="datetime", label=label, minimum=minimum, maximum=maximum, **options
    )
    return column_for(declared)


def choice(label: str, **options: Unpack[Options]) -> MappedColumn[Any]:
    """Declare one of the values that the annotation lists, as in `Mapped[Literal["a", "b"]]`."""
    return column_for(Declaration(kind="choice", label=label, **options))


def sequence(label: str) -> MappedColumn[Any]:
    """Declare a number that counts the rows 1, 2, 3 within each organization."""
    declared = columns.sequence()
    declared.column.info[INFO_KEY] = Declaration(
        kind="sequence", label=label, unique=True, is_writable=False
    )
    return declared


def column_for(declared: Declaration, *column_type: Any) -> MappedColumn[Any]:
    """Return the column for a declaration. Without a type, it has that of its annotation."""
    if declared.kind in ("decimal", "money"):
        declared = _with_exact_numbers(declared)
    if isinstance(marked := declared.default, MarkedText):  # stored in the writer's language
        declared = replace(declared, default=lambda: translate(marked))
    return mapped_column(*column_type, default=declared.default, info={INFO_KEY: declared})


def _with_exact_numbers(declared: Declaration) -> Declaration:
    """Let a declaration write 19 or 0.5 for a Decimal."""
    exact: dict[str, Any] = {}
    for option in ("default", "minimum", "maximum"):
        value = getattr(declared, option)
        if type(value) in (int, float):
            exact[option] = Decimal(str(value))
    return replace(declared, **exact)


@event.listens_for(TenantModel, "after_mapper_constructed", propagate=True)
def _complete_columns(mapper: Mapper[Any], model: type) -> None:
    if not mapper.single and isinstance(mapper.local_table, Table):
        for column in mapper.local_table.columns:
            if INFO_KEY in column.info:
                contradictions.refuse(model, column, column.info[INFO_KEY])
                _complete(column, column.info[INFO_KEY])


def _complete(column: Column[Any], declared: Declaration) -> None:
    if declared.unique:
        column.table.append_constraint(UniqueConstraint("organization_id", column.name))
    if column.nullable and declared.default is not None:
        # Otherwise SQLAlchemy would put the default into a field that someone has emptied.
        column.type = column.type.evaluates_none()
