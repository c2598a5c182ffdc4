"""Form fields that choose among the organization's rows.

A few rows are all listed. Among many, the field gets a search box, and lists what that finds.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any
from uuid import UUID

from sqlalchemy import Select, String, Text, cast, func, literal, select
from sqlalchemy.orm import contains_eager
from wtforms import SelectChoice, SelectField, SelectMultipleField, ValidationError
from wtforms.validators import InputRequired

from app.domain.paging import matching
from app.domain.searching import exact_number_first
from app.domain.text import fit
from app.i18n import _, pgettext
from app.models import Membership, TenantModel, references
from app.models.folding import folded
from app.models.naming import naming_columns
from app.models.readers import may_be_hidden
from app.web.picker_rows import PickerRows, choices_for
from app.web.values import HIDDEN

MAX_LISTED = 200  # with more rows than this, the field searches
MAX_LISTED_IN_LINES = 10_000  # likewise with more than this many rows times lines
MAX_FOUND = 20
MAX_CHOSEN = 100
MAX_SEARCH_LENGTH = 300
NOT_LISTED = _("Choose one from the list.")


def blank_choice(required: bool) -> SelectChoice:
    return SelectChoice("", _("Choose…") if required else pgettext("choice", "None"))


def choice_required(has_choices: bool) -> InputRequired:
    return InputRequired(_("Choose one.") if has_choices else _("There is none to choose yet."))


class _Picker(SelectField):
    """What the fields for one row and for several rows have in common."""

    shows_row = False  # whether its first value is what a stored row has

    def _pick_from(self, model: type[TenantModel], blanks: Sequence[SelectChoice]) -> None:
        self.model = model
        self.blanks = blanks
        self.searched_for = ""
        shared = getattr(self.meta, "picker_rows", {})  # the forms of a row's lines have these
        if model not in shared:
            shared[model] = PickerRows(model, count_to=MAX_LISTED + 1)
        self.rows: PickerRows = shared[model]
        # WTForms calls this once the field has its value, which the choices have to include.
        self.choices = lambda *_args: self._list_choices()

    @property
    def is_search(self) -> bool:
        """Say whether there are too many rows to list, or too many lines to list them in each."""
        if self.searched_for or self.rows.count > MAX_LISTED:
            return True
        lines = getattr(self.meta, "count_lines", lambda: 1)()
        return self.rows.count > MAX_FOUND and self.rows.count * lines > MAX_LISTED_IN_LINES

    @property
    def found(self) -> int:
        return len(self._found_rows())

    @property
    def may_be_more(self) -> bool:
        return self.found == MAX_FOUND

    def process(self, formdata: Any, *args: Any, **kwargs: Any) -> None:
        super().process(formdata, *args, **kwargs)
        self.rows.held_ids |= self._held_ids()
        typed = formdata.get(f"{self.name}-search", "")[:MAX_SEARCH_LENGTH] if formdata else ""
        if typed.strip():
            # Even text with nothing printable in it makes the request a search, and not a save.
            self.searched_for = fit(typed, MAX_SEARCH_LENGTH) or "?"

    def pre_validate(self, form: object) -> None:
        ids = _ids_in(self.data)
        if len(ids) > MAX_CHOSEN:
            raise ValidationError(_("Choose at most %(most)s.", most=MAX_CHOSEN))
        if not self.process_errors and not self.rows.has_all(ids - self._hidden_ids()):
            raise ValidationError(NOT_LISTED)

    def _list_choices(self) -> list[SelectChoice]:
        first = [*self.blanks, *(SelectChoice(str(each), HIDDEN) for each in self._hidden_ids())]
        if not self.is_search:
            return [*first, *self.rows.every_choice]
        chosen = self.rows.with_ids(self._held_ids())
        return [*first, *choices_for({*chosen, *self._found_rows()})]

    def _hidden_ids(self) -> set[UUID]:
        """Return what the row refers to and the reader may not see. They can keep that choice."""
        if not (self.shows_row and may_be_hidden(references.table_of(self.model))):
            return set()
        return {each for each in _ids_in(self.object_data) if not self.rows.has_all({each})}

    def _found_rows(self) -> Sequence[TenantModel]:
        return self.rows.found_by(self.searched_for, partial(search_query, self.model))

    def _held_ids(self) -> set[UUID]:
        ids = _ids_in(self.data) | _ids_in(self.object_data)
        # A request may send any number of ids. This leaves room for the old and the new choice.
        return set(sorted(ids)[: 2 * MAX_CHOSEN])


class ReferenceField(_Picker):
    """One row, for a `tenant_reference`. It offers and takes only the organization's own rows."""

    def __init__(
        self, label: str, model: type[TenantModel], *, required: bool = True, **kwargs: Any
    ) -> None:
        validators = list(kwargs.pop("validators", []))
        kwargs.setdefault("coerce", lambda value: UUID(str(value)) if value else None)
        super().__init__(label, validators, invalid_value_message=NOT_LISTED, **kwargs)
        self._pick_from(model, [blank_choice(required)])
        if required:
            self.validators = [choice_required(self.rows.count > 0), *self.validators]
            self.flags.required = True


class ReferencesField(_Picker, SelectMultipleField):
    """Any number of rows, as checkboxes, for an `IdsOf`."""

    def __init__(self, label: str, model: type[TenantModel], **kwargs: Any) -> None:
        kwargs["coerce"] = lambda value: UUID(str(value))
        kwargs["invalid_value_message"] = NOT_LISTED
        super().__init__(label, **kwargs)
        self._pick_from(model, [])

    def process_formdata(self, valuelist: list[Any]) -> None:
        super().process_formdata(valuelist)
        self.data = sorted(_ids_in(self.data))


def search_query(model: type[TenantModel], text: str) -> Select[Any]:
    """Select the rows that match the text, or the latest rows if there is no text."""
    query = select(model).limit(MAX_FOUND)
    if model is Membership:
        query = query.join(Membership.user).options(contains_eager(Membership.user))
    if not text:
        return query.order_by(model.created_at.desc())

    # A row that has nothing to be known by is called by the start of its id.
    columns = naming_columns(model) or [model.id]
    name = columns[0]
    if not isinstance(name.type, String):  # the row is shown as "Invoice 7"
        columns = [*columns, literal(model.__name__)]
    # The shortest names come first, so that Ann is not lost among many called Anna.
    length = func.length(cast(name, Text))
    query = query.where(matching(text, *columns))
    return query.order_by(*exact_number_first(text, *columns), length, folded(name))


def _ids_in(data: object) -> set[UUID]:
    values = data if isinstance(data, list) else [data]
    return {value for value in values if isinstance(value, UUID)}
