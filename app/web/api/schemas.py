"""The bases of the API's schemas, and types for the common kinds of column.

Each type accepts the same values as its form field in app/web/fields.py: `Line` as `LineField`,
`Day` as `DayField`, and so on.
"""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Annotated, Any, ClassVar, Generic, Literal, Self, TypeVar, get_args
from uuid import UUID

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    PrivateAttr,
    ValidationError,
    WithJsonSchema,
    WrapValidator,
    field_validator,
)
from sqlalchemy import Select, select
from sqlalchemy.orm import selectinload

from app.domain import lines
from app.domain.paging import having, timeline_of
from app.domain.text import UNPRINTABLE
from app.models import TenantModel, db, fields
from app.web import typed_values
from app.web.forms import MAX_ARGUMENT_LENGTH
from app.web.lists import filter_name, ranges
from app.web.pickers import MAX_CHOSEN

DAY = r"\d{4}-\d\d-\d\d"
MOMENT = DAY + r"T\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:[0-5]\d)"


class _Printable(BaseModel):
    # PostgreSQL cannot store a NUL, and no other control character is of use in a value.
    @field_validator("*")
    @classmethod
    def _refuse_unprintable(cls, value: object) -> object:
        if isinstance(value, str) and UNPRINTABLE.search(value):
            raise ValueError("This contains a control character.")
        return value


class Input(_Printable):
    """A request's body. A misspelt field or a value of the wrong type is an error."""

    model_config = ConfigDict(strict=True, extra="forbid")
    row_model: ClassVar[type[TenantModel] | None] = None  # the one that `with_fields` was given


class Output(BaseModel):
    """A response's body. Only the fields that it names leave the server."""

    model_config = ConfigDict(
        from_attributes=True, json_schema_serialization_defaults_required=True
    )

    @classmethod
    def of(cls, row: object) -> Self:
        """Fill the fields from an object's attributes, or from a dict."""
        return cls.model_validate(row)


class Query(_Printable):
    """A query string. Its values are text, so they are converted."""


class Paging(Query):
    limit: int = Field(25, ge=1, le=100)
    cursor: str = Field(
        "",
        pattern=r"^([0-9]{1,17}-[0-9a-f]{32})?$",
        description="The next_cursor of the page before.",
    )


class Search(Paging):
    q: str = Field("", max_length=MAX_ARGUMENT_LENGTH, description="Text to look for.")


class Filters(Query):
    """A base for a list's query, in which each field that you add filters by that column.

    A filter that is given several times matches any of its values.
    """

    # The fields of a model that `with_fields` has given the two ends of a range.
    field_ranges: ClassVar[tuple[fields.Field, ...]] = ()
    _further_values: dict[str, list[Any]] = PrivateAttr(default_factory=dict)

    @classmethod
    def filter_names(cls) -> list[str]:
        """Name the filters that compare for equality, which are those that may be repeated."""
        others = list(Search.model_fields)
        for field in cls.field_ranges:
            others += ranges.names_of_ends(field)
        return [name for name in cls.model_fields if name not in others]

    def apply_filters(self, query: Select[Any]) -> Select[Any]:
        """Add the condition of each filter that has been given to the query."""
        model = query.column_descriptions[0]["entity"]
        attributes = {filter_name(attribute): attribute for attribute in dir(model)}
        for name in self.filter_names():
            if values := self.values_of(name):
                query = query.where(having(model, attributes[name], *values))
        for field in self.field_ranges:
            start, end = (getattr(self, name) for name in ranges.names_of_ends(field))
            query = query.where(*ranges.conditions(field, start, end, UTC))
        return query

    def values_of(self, name: str) -> list[Any]:
        """Return every value that was given for a filter. Its field holds only the first."""
        first = getattr(self, name)
        if first is None:
            return []
        return [first, *self._further_values.get(name, [])]

    def add_value(self, name: str, value: object) -> None:
        self._further_values.setdefault(name, []).append(value)


Item = TypeVar("Item", bound=Output)


class Listing(Output, Generic[Item]):
    items: list[Item]
    next_cursor: str | None = Field(description="Null on the last page.")

    @classmethod
    def page(cls, query: Select[Any], paging: Paging) -> Self:
        """Return one page of the query's rows, newest first."""
        model = query.column_descriptions[0]["entity"]
        if isinstance(paging, Filters):
            query = paging.apply_filters(query)
        (item,) = get_args(cls.model_fields["items"].annotation)
        for name in lines.names_of(model):
            if name in item.model_fields:
                query = query.options(selectinload(getattr(model, name)))
        found = timeline_of(query.order_by(None), paging.cursor, per_page=paging.limit)
        return cls.holding(found.items, found.older)

    @classmethod
    def holding(cls, rows: Iterable[object], next_cursor: str | None) -> Self:
        """Return a page of rows that you have found yourself."""
        return cls.model_validate({"items": list(rows), "next_cursor": next_cursor})


def refers_to(model: type[TenantModel]) -> AfterValidator:
    """Accept only the id of one of the organization's rows: `Annotated[UUID, refers_to(Tag)]`."""

    def check(row_id: UUID) -> UUID:
        if db.session.get(model, row_id) is None:
            raise ValueError("There is nothing with this id.")
        return row_id

    return AfterValidator(check)


def refers_to_each(model: type[TenantModel]) -> AfterValidator:
    """Accept only a list of such ids: `Annotated[Ids, refers_to_each(Tag)]`."""

    def check(ids: list[UUID]) -> list[UUID]:
        found = db.session.scalars(select(model.id).where(model.id.in_(ids))).all()
        if missing := set(ids) - set(found):
            raise ValueError(f"There is nothing with the id {min(missing)}.")
        return sorted(found)

    return AfterValidator(check)


class StoredFileOut(Output):
    name: str
    byte_size: int


def _line(text: str) -> str:
    return _refuse_blank(" ".join(text.split()))


def _paragraphs(text: str) -> str:
    return _refuse_blank(typed_values.tidy_paragraphs(text))


def _refuse_blank(text: str) -> str:
    if not text:
        raise ValueError("This cannot be blank.")
    return text


def _amount(value: object) -> Decimal:
    if not isinstance(value, str):
        raise ValueError('Send it as a string, such as "1250.50": a float would not be exact.')
    return typed_values.read_amount(value)


# Left to itself, pydantic would also take "5" for a time: five seconds into 1970.
def _day(value: object) -> date:
    if not (isinstance(value, str) and re.fullmatch(DAY, value)):
        raise ValueError("Send a date, as in 2030-01-31.")
    return typed_values.within_years(date.fromisoformat(value))


def _moment(value: object) -> datetime:
    if not (isinstance(value, str) and re.fullmatch(MOMENT, value.upper())):
        raise ValueError("Send a time with its offset, as in 2030-01-31T09:30:00Z.")
    return typed_values.within_years(datetime.fromisoformat(value.upper())).astimezone(UTC)


def _day_or_moment(value: object) -> date:
    if isinstance(value, str) and re.fullmatch(DAY, value):
        return _day(value)
    if isinstance(value, str) and re.fullmatch(MOMENT, value.upper()):
        return _moment(value)
    raise ValueError(
        "Send a date, or a time with its offset, as in 2030-01-31T09:30:00Z. In a URL, + is %2B."
    )


def _id_or_none(value: object, check: Callable[[object], object]) -> object:
    try:
        return check(value)
    except ValidationError:  # pydantic would report an error for each side of the union
        raise ValueError("Send an id, or none. For any, leave the filter out.") from None


LineOfAnyLength = Annotated[str, Field(min_length=1), AfterValidator(_line)]
ParagraphsOfAnyLength = Annotated[str, Field(min_length=1), AfterValidator(_paragraphs)]
Line = Annotated[
    str,
    Field(min_length=1, max_length=typed_values.MAX_LINE),
    AfterValidator(_line),
]
Paragraphs = Annotated[
    str,
    Field(min_length=1, max_length=typed_values.MAX_PARAGRAPHS),
    AfterValidator(_paragraphs),
]
WholeNumber = Annotated[
    int, Field(ge=-typed_values.MAX_WHOLE_NUMBER, le=typed_values.MAX_WHOLE_NUMBER)
]
Amount = Annotated[
    Decimal,
    BeforeValidator(_amount),
    WithJsonSchema({"type": "string", "pattern": f"^{typed_values.AMOUNT}$"}),
]
Day = Annotated[date, BeforeValidator(_day)]
Moment = Annotated[datetime, BeforeValidator(_moment)]
DayOrMoment = Annotated[
    date, PlainValidator(_day_or_moment, json_schema_input_type=date | datetime)
]
EmailAddress = Annotated[
    str,
    Field(max_length=254, examples=["ann@example.com"]),
    AfterValidator(typed_values.read_email),
]
WebAddress = Annotated[
    str,
    Field(max_length=typed_values.MAX_URL, examples=["https://example.com/"]),
    AfterValidator(typed_values.read_url),
]
Ids = Annotated[list[UUID], Field(max_length=MAX_CHOSEN)]
NO_IDS: Any = Field(default_factory=list)  # the default of an optional `Ids`
IdOrNone = Annotated[UUID | Literal["none"], WrapValidator(_id_or_none)]  # in a filter
