"""Form fields for the common kinds of column. Each takes only what both databases can store.

A field is required unless it has `required=False`. An optional field that is left empty holds None.
"""

import re
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any, cast

from sqlalchemy import Enum
from sqlalchemy.orm import InstrumentedAttribute
from wtforms import Field, SelectChoice, SelectField, widgets

from app.domain.text import humanize
from app.i18n import ENGLISH, _, current_language, joined, number, translate
from app.web.numbers import decimals_of, parse_number, to_ascii, ungrouped
from app.web.pickers import NOT_LISTED, blank_choice, choice_required
from app.web.pickers import ReferenceField as ReferenceField
from app.web.pickers import ReferencesField as ReferencesField
from app.web.times import reader_zone
from app.web.typed_values import (
    MAX_LINE,
    MAX_PARAGRAPHS,
    MAX_WHOLE_NUMBER,
    not_an_amount,
    read_amount,
    read_email,
    read_url,
    tidy_paragraphs,
    within_length,
    within_years,
)
from app.web.uploads import UploadField as UploadField

# People of every country read English pages, so there 1,250 could mean 1250 or 1.25.
AMBIGUOUS_IN_ENGLISH = re.compile(r"[-+]?[0-9]{1,3},[0-9]{3}")


class TypedField(Field):
    """The base of the fields that people type into. A subclass defines `parse`."""

    widget: Any = widgets.TextInput()
    # `Form` sets this if the value is a stored row's. A default is not trusted, and is parsed.
    shows_row = False

    def __init__(self, label: str, *args: Any, required: bool = True, **kwargs: Any) -> None:
        super().__init__(label, *args, **kwargs)
        self.flags.required = required

    def parse(self, text: str) -> object:
        """Return the value, or raise a ValueError that says what to enter."""
        raise NotImplementedError

    def format(self, value: Any) -> str:
        """Return the text that the input shows for a value."""
        return str(value)

    def tidy(self, text: str) -> str:
        return text.strip()

    def process_formdata(self, valuelist: list[str]) -> None:
        self.data = None
        text = self.tidy(valuelist[0]) if valuelist else ""
        if not text:
            if self.flags.required:
                raise ValueError(_("Fill this in."))
        elif self._is_untouched(text):
            # The row may hold more than could be typed here, such as the seconds of a time.
            self.data = self.object_data
        else:
            self.data = self.parse(text)

    def _is_untouched(self, text: str) -> bool:
        stored = self.object_data if self.shows_row else None
        return stored is not None and text == self.format(stored)

    def _value(self) -> str:
        """Return the input's text. WTForms' manual has every custom field define this method."""
        if self.raw_data:
            return str(self.raw_data[0])
        return "" if self.data is None else translate(self.format(self.data))


class LineField(TypedField):
    """One line of text, for a String(limit) column."""

    def __init__(self, label: str, *args: Any, limit: int = MAX_LINE, **kwargs: Any) -> None:
        super().__init__(label, *args, **kwargs)
        self.limit = limit

    def parse(self, text: str) -> str:
        return within_length(" ".join(text.split()), self.limit)

    def format(self, value: Any) -> str:
        return " ".join(str(value).split())  # a browser would drop a line break


class ParagraphsField(LineField):
    """Several lines of text, for a Text column."""

    widget: Any = widgets.TextArea()

    def __init__(self, label: str, *args: Any, limit: int = MAX_PARAGRAPHS, **kwargs: Any) -> None:
        super().__init__(label, *args, limit=limit, **kwargs)

    def parse(self, text: str) -> str:
        return within_length(tidy_paragraphs(text), self.limit)

    def format(self, value: Any) -> str:
        return str(value)

    def tidy(self, text: str) -> str:
        return tidy_paragraphs(text)


class EmailAddressField(TypedField):
    """An email address, for a String(254) column."""

    def __init__(self, label: str, *args: Any, **kwargs: Any) -> None:
        kwargs.setdefault("render_kw", {"inputmode": "email", "autocapitalize": "none"})
        super().__init__(label, *args, **kwargs)

    def parse(self, text: str) -> str:
        return read_email(text)


class WebAddressField(TypedField):
    """A URL that is safe to link to, for a String(2000) column."""

    def __init__(self, label: str, *args: Any, **kwargs: Any) -> None:
        kwargs.setdefault("render_kw", {"inputmode": "url", "autocapitalize": "none"})
        super().__init__(label, *args, **kwargs)

    def parse(self, text: str) -> str:
        return read_url(text)


# Numbers are typed as text. With type="number", a browser sends nothing for what it cannot read,
# and drops the comma from 12,50.
class WholeNumberField(TypedField):
    """A whole number, for an Integer column, which has 32 bits on PostgreSQL."""

    def parse(self, text: str) -> int:
        value = parse_number(text)
        if value is None or decimals_of(value) > 0 or abs(value) > MAX_WHOLE_NUMBER:
            raise ValueError(
                _(
                    "Enter a whole number, up to %(most)s either side of zero.",
                    most=number(MAX_WHOLE_NUMBER),
                )
            )
        return int(value)


class AmountField(TypedField):
    """An amount, for a Numeric(14, 2) column. SQLite stores a float, exact to 15 digits."""

    def parse(self, text: str) -> Decimal:
        if current_language() == ENGLISH and AMBIGUOUS_IN_ENGLISH.fullmatch(to_ascii(text)):
            raise not_an_amount()
        value = parse_number(text)
        if value is None:
            raise not_an_amount()
        return read_amount(str(value))

    def format(self, value: Decimal) -> str:
        return ungrouped(str(value))


class DayField(TypedField):
    """A day, for a date column."""

    widget = widgets.DateInput()

    def parse(self, text: str) -> date:
        advice = _("Enter a date, as in 2030-01-31.")
        return _read_time(text, r"\d{4}-\d\d-\d\d", advice).date()


class MomentField(TypedField):
    """A date and a time, for a datetime column. People enter it in their zone, to the minute."""

    widget = widgets.DateTimeLocalInput()
    shows_row = True  # a datetime needs no checking, even if it is only a default

    def __init__(self, label: str, *args: Any, **kwargs: Any) -> None:
        zone = str(reader_zone()).replace("_", " ")
        hints = [kwargs.get("description", ""), _("In %(zone)s.", zone=zone)]
        kwargs["description"] = joined(" ", [hint for hint in hints if hint])
        super().__init__(label, *args, **kwargs)

    def parse(self, text: str) -> datetime:
        advice = _("Enter a date and time, as in 2030-01-31 09:30.")
        typed = _read_time(text, r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?", advice)
        moment = typed.replace(tzinfo=reader_zone()).astimezone(UTC)
        on_the_clock = moment.astimezone(reader_zone()).replace(tzinfo=None)
        if on_the_clock != typed:
            raise ValueError(_("The clocks skip this time on that day. Enter another."))
        return moment

    def format(self, value: datetime) -> str:
        return f"{value.astimezone(reader_zone()):%Y-%m-%dT%H:%M}"


class ChoiceField(SelectField):
    """One of the values of a `Mapped[Literal[...]]` column."""

    def __init__(
        self,
        label: str,
        column: InstrumentedAttribute[Any],
        *,
        required: bool = True,
        **kwargs: Any,
    ) -> None:
        values = cast(Enum, column.type).enums
        choices = [SelectChoice(value, humanize(value)) for value in values]
        validators = list(kwargs.pop("validators", []))
        if required:
            validators.insert(0, choice_required(has_choices=bool(choices)))
        super().__init__(
            label,
            validators,
            coerce=lambda value: str(value) if value else None,
            choices=[blank_choice(required), *choices],
            invalid_value_message=NOT_LISTED,
            invalid_choice_message=NOT_LISTED,
            **kwargs,
        )


def _read_time(text: str, pattern: str, advice: str) -> datetime:
    """Parse the one form of ISO 8601 that the pattern describes. Python would take many others."""
    if not re.fullmatch(pattern, text):
        raise ValueError(advice)
    try:
        typed = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(advice) from None
    return within_years(typed)
