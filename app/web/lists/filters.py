"""A list's filters, which read the URL and narrow the list's query."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any
from uuid import UUID

from flask import request
from sqlalchemy import ColumnElement, Select
from werkzeug.datastructures import MultiDict
from wtforms import Field, SelectChoice, SelectField
from wtforms.form import BaseForm

from app.domain.errors import Refusal
from app.domain.paging import MAX_FILTER_VALUES, NOTHING, having
from app.domain.text import humanize
from app.i18n import _, pgettext
from app.models import TenantModel, fields
from app.web.amounts import parse_amount
from app.web.fields import AmountField, DayField, TypedField, WholeNumberField
from app.web.lists import ranges
from app.web.pickers import NOT_LISTED, ReferenceField
from app.web.row_pages import page_of_model
from app.web.times import reader_zone

# A filter on a field with one of these names is called `sort_is` and so on.
RESERVED_ARGUMENTS = {"q", "sort", "page", "limit", "cursor"}
REFERENCE_KINDS = ("ref", "refs", "author")
ALWAYS_IN_VIEW = 2  # so many filters with fixed choices stand beside the search box


class AnyMoneyField(TypedField):
    """An amount to compare rows with, whatever their currencies."""

    def parse(self, text: str) -> Decimal:
        return parse_amount(text)


RANGE_INPUTS: dict[str, Any] = {
    "date": DayField,
    "datetime": DayField,
    "int": WholeNumberField,
    "sequence": WholeNumberField,
    "decimal": AmountField,
    "money": AnyMoneyField,
}


@dataclass(eq=False)
class Filter:
    """The filter on one field. It has one input, or two if it is a range."""

    field: fields.Field
    inputs: list[Field]
    conditions: list[ColumnElement[bool]]
    # If the URL repeats the filter, the input shows the first value, and these are the others.
    further_choices: list[Any]

    @property
    def is_range(self) -> bool:
        return len(self.inputs) == 2

    @property
    def is_in_use(self) -> bool:
        return any(_given(each.name) for each in self.inputs)


class ListFilters:
    """The filters on a list's fields, filled in from the URL and validated."""

    def __init__(self, model: type[TenantModel], listed: list[fields.Field]) -> None:
        # The page of a row links here by a reference, and must not lead to every row. So a
        # reference that the list does not show gets a filter too, if the URL asks for it.
        unlisted = _unlisted_references(model, listed)
        self.fields_by_argument = fields_by_argument([*listed, *unlisted])
        with_choices = [field for field in listed if _has_choices(field)]
        with_choices += [field for field in unlisted if _given(filter_name(field.attribute))]
        with_ranges = [field for field in listed if ranges.has_range(field)]
        self.form = _form_for(with_choices, with_ranges)
        self.form.process(MultiDict({name: _given(name) for name in request.args}))
        self.form.validate()
        self.all = [_read_choices(self.form, field) for field in with_choices]
        self.all += [_read_range(self.form, field) for field in with_ranges]

    @property
    def has_errors(self) -> bool:
        return bool(self.form.errors)

    @property
    def is_in_use(self) -> bool:
        return any(each.is_in_use for each in self.all)

    def in_view(self) -> list[Filter]:
        """Return the filters that a page does not fold away: those in use, and a few choices."""
        with_choices = [each for each in self.all if fixed_choices(each.field)]
        found = []
        for each in self.all:
            is_searched = getattr(each.inputs[0], "searched_for", "")
            if each.is_in_use or is_searched or each in with_choices[:ALWAYS_IN_VIEW]:
                found.append(each)
        return found

    def folded_away(self) -> list[Filter]:
        in_view = self.in_view()
        return [each for each in self.all if each not in in_view]

    def narrow(self, query: Select[Any]) -> Select[Any]:
        for each in self.all:
            query = query.where(*each.conditions)
        return query


def filter_name(key: str) -> str:
    """Return what a filter is called in a URL. One on `tag_ids` takes a single `tag_id`."""
    name = key.removesuffix("s") if key.endswith("_ids") else key
    return f"{name}_is" if name in RESERVED_ARGUMENTS else name


def fields_by_argument(listed: list[fields.Field]) -> dict[str, fields.Field]:
    """Return the field of each argument by which a URL can filter a list of these fields."""
    found = {filter_name(field.attribute): field for field in listed if _has_choices(field)}
    for field in filter(ranges.has_range, listed):
        found |= dict.fromkeys(ranges.names_of_ends(field), field)
    return found


def fixed_choices(field: fields.Field) -> dict[str, tuple[str, object]]:
    """Return the label and the value for `having` of each choice, by what a URL calls it."""
    if field.kind == "bool":
        return {"true": (_("Yes"), True), "false": (_("No"), False)}
    found: dict[str, tuple[str, object]] = {each: (humanize(each), each) for each in field.choices}
    if found and getattr(getattr(field.model, field.attribute), "nullable", False):
        found.setdefault(NOTHING, (pgettext("filter", "None"), NOTHING))
    return found


def _form_for(with_choices: list[fields.Field], with_ranges: list[fields.Field]) -> BaseForm:
    """A `BaseForm` has no attribute for each input, so no field's name can clash with its own."""
    inputs = [(filter_name(field.attribute), _choice_input(field)) for field in with_choices]
    for field in with_ranges:
        start, end = ranges.names_of_ends(field)
        make_input = RANGE_INPUTS[field.kind]
        inputs.append((start, make_input(pgettext("range", "from"), required=False)))
        inputs.append((end, make_input(pgettext("range", "to"), required=False)))
    return BaseForm(inputs)


def _has_choices(field: fields.Field) -> bool:
    """Say whether lists filter the field by choosing among its values."""
    return field.kind in REFERENCE_KINDS or bool(fixed_choices(field))


def _given(name: str) -> list[str]:
    """Return the distinct values that the URL has for an argument, without the empty ones."""
    return [value for value in dict.fromkeys(request.args.getlist(name)) if value.strip()]


def _unlisted_references(
    model: type[TenantModel], listed: list[fields.Field]
) -> list[fields.Field]:
    """Return the references that the list does not show, and that lead to rows with pages."""
    names = [field.name for field in listed]
    found = []
    for field in fields.of(model).values():
        is_linked = field.kind in ("ref", "refs") and field.target and page_of_model(field.target)
        if is_linked and field.name not in names:
            found.append(field)
    return found


def _choice_input(field: fields.Field) -> Any:
    if field.target:
        can_be_empty = getattr(getattr(field.model, field.attribute), "nullable", True)
        return _ReferenceFilter(field.label, field.target, can_be_empty=can_be_empty)

    choices = [_any_choice()]
    values: dict[str, object] = {"": None}
    for name, (label, value) in fixed_choices(field).items():
        choices.append(SelectChoice(name, label))
        values[name] = value

    def coerce(choice: str) -> object:
        if choice and choice not in values:
            raise ValueError
        return values.get(choice)

    return SelectField(
        field.label, coerce=coerce, choices=choices, invalid_value_message=NOT_LISTED
    )


def _read_choices(form: BaseForm, field: fields.Field) -> Filter:
    """Read a filter that matches any of the values which the URL gives for it."""
    first: Any = form[filter_name(field.attribute)]
    found = Filter(field, [first], [], [])
    given = _given(first.name)
    if len(given) > MAX_FILTER_VALUES:
        first.errors = [_("Choose at most %(most)s.", most=MAX_FILTER_VALUES)]
    if first.errors or not given:
        return found

    values = [first.data]
    for text in given[1:]:
        other = _choice_input(field).bind(form, first.name)
        other.process(MultiDict({first.name: text}))
        if not other.validate(form):
            first.errors = other.errors
            return found
        values.append(other.data)
        found.further_choices += [choice for choice in other.iter_choices() if choice.selected]
    found.conditions.append(having(field.model, field.attribute, *values))
    return found


def _read_range(form: BaseForm, field: fields.Field) -> Filter:
    start, end = (form[name] for name in ranges.names_of_ends(field))
    found = Filter(field, [start, end], [], [])
    for each in found.inputs:
        if len(_given(each.name)) > 1:
            each.errors = [_("Give it only once.")]
    try:
        found.conditions = ranges.conditions(field, start.data, end.data, reader_zone())
    except Refusal as refusal:
        end.errors = [refusal.message]
    return found


class _ReferenceFilter(ReferenceField):
    """A picker that also offers "Any" and, if the reference can be empty, "None"."""

    def __init__(
        self, label: str, model: type[TenantModel], can_be_empty: bool, **kwargs: Any
    ) -> None:
        def coerce(value: str) -> object:
            if not value:
                return None
            return NOTHING if value == NOTHING else UUID(value)

        super().__init__(label, model, required=False, coerce=coerce, **kwargs)
        self.blanks = [_any_choice()]
        if can_be_empty:
            self.blanks.append(SelectChoice(NOTHING, pgettext("filter", "None")))


def _any_choice() -> SelectChoice:
    return SelectChoice("", pgettext("filter", "Any"))
