"""The form field that holds a row's lines.

A line's inputs are named "lines-KEY-price", and the lines have the order in which they are sent.
A key stays with its line when that moves. So nothing is renamed in the browser, and Back cannot
put what was typed into one line into another.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING, Any
from uuid import UUID, uuid5

from flask import abort
from werkzeug.datastructures import MultiDict
from wtforms import Field
from wtforms.utils import unset_value
from wtforms.validators import StopValidation

from app.domain import lines as saving
from app.domain.errors import Refusal
from app.i18n import _
from app.models.fields.line_items import MAX_LINES
from app.web import edits, line_edits, writes
from app.web.field_values import hash_of_input, hash_of_stored
from app.web.picker_rows import PickerRows

if TYPE_CHECKING:
    from app.web.lines import LineForm

KEY_LENGTH = 12
KEY = rf"[0-9a-f]{{1,{KEY_LENGTH}}}"
# A merge can put two full lists into one form. That is shown with an error, and more is refused.
MAX_SENT_LINES = 2 * MAX_LINES
MAX_SEARCHES = 10  # in the pickers of the lines, at once


@dataclass(eq=False)
class Line:
    """One line on the form."""

    key: str
    id: str  # empty if the line is new
    form: "LineForm"

    @property
    def is_blank(self) -> bool:
        """Say whether it is a new line into which nobody has entered anything."""
        return not self.id and all(_is_untouched(field) for field in self.form)


class LinesField(Field):
    """A row's lines, for a `fields.lines`. Its `data` is a list as `add` and `assign` take it."""

    row: Any = None  # the row that is being edited, which `Form` sets
    most = MAX_LINES

    def __init__(self, label: str, line_form: type["LineForm"], **kwargs: Any) -> None:
        super().__init__(label, **kwargs)
        self.line_form = line_form
        self.picker_rows: dict[type, PickerRows] = {}  # which the lines' pickers share
        self.stored: dict[str, Line] = {}  # the lines as the row has them, by their ids
        self.lines: list[Line] = []
        # If a button or a search asks for the form to be drawn again: the id of what gets focus.
        self.focus = ""

    @property
    def data(self) -> list[dict[str, Any]]:
        return [self._entry(line) for line in self._filled_lines()]

    @property
    def marker_name(self) -> str:
        """Name the input that tells a form with no lines from one that does not show them."""
        return f"_has-{self.name}"

    @property
    def button_name(self) -> str:
        return f"_pressed-{self.name}"

    @property
    def is_full(self) -> bool:
        return len(self.lines) >= MAX_LINES

    @property
    def limit_message(self) -> str:
        return saving.too_many()

    @cached_property
    def pattern(self) -> Line:
        """Return the line that lines.js copies. Its key is not one that the server would read."""
        return self._new_line("NEW")

    def process(self, formdata: Any, data: Any = unset_value, extra_filters: Any = None) -> None:
        """Read the lines that were sent, or else show the row's, or the dicts that a view gave."""
        given = [] if data is unset_value or data is None else list(data)
        self.object_data = given
        self.process_errors = []
        self.stored = {}
        self.lines = []
        rows = {}
        for index, each in enumerate(given):
            if isinstance(each, Mapping):
                line = self._new_line(str(index), data=each)
            else:
                key = each.id.hex[:KEY_LENGTH]
                line = Line(key, str(each.id), self._form_for(key, obj=each))
                self.stored[line.id] = line
                rows[line.id] = each
            self.lines.append(line)

        self._sent = MultiDict(formdata or {})
        keys = self._sent_keys()
        if keys or self.marker_name in self._sent:
            self.raw_data = keys
            self._read_sent(keys, rows)
        elif not self.lines:
            self.lines.append(self._new_line("0"))

    def pre_validate(self, form: Any) -> None:
        """Validate each line, and merge the list with what others have saved since."""
        if self.raw_data is None:
            self._sent = MultiDict()  # the lines were not on the page, so they stay as they are
        else:
            for line in self._filled_lines():
                line.form.validate_as_submitted()
        self.lines = line_edits.merge(self, form, self._sent)
        if any(line.form.errors for line in self.lines):
            raise StopValidation(_check_the_lines())
        if len(self._filled_lines()) > MAX_LINES:
            raise StopValidation(saving.too_many())

    def populate_obj(self, obj: Any, name: str) -> None:
        saving.save(obj, {name: self.data})

    def show_refusal(self, refusal: Refusal) -> None:
        """Put a refusal for "lines", "lines.2" or "lines.2.price" beside what it is about."""
        if isinstance(refusal, saving.UnknownLine):  # it was there when the form was merged
            raise writes.Overtaken
        _name, _dot, place = (refusal.field or "").partition(".")
        index, _dot, cell_name = place.partition(".")
        by_index = {str(at): line for at, line in enumerate(self._filled_lines())}
        if index not in by_index:
            self.errors = [*self.errors, refusal.message]
            return
        form = by_index[index].form
        self.errors = [*self.errors, _check_the_lines()]
        for name in (cell_name, f"{cell_name}_id"):
            if name in form:
                form[name].errors = [*form[name].errors, refusal.message]
                return
        form.form_errors = [*form.form_errors, refusal.message]

    def id_of(self, line: Line) -> str:
        """Return the id of the line's element on the page."""
        return f"{self.id}-{line.key}"

    def prefix_ids(self, prefix: str) -> None:
        """Put a prefix before the ids of the lines' fields, for a page of many forms."""
        for line in (*self.lines, self.pattern):
            line.form.beside_others(prefix)

    def _sent_keys(self) -> list[str]:
        pattern = re.compile(rf"{re.escape(self.name)}-({KEY})-")
        found = [pattern.match(name) for name in self._sent]
        keys = list(dict.fromkeys(match[1] for match in found if match))
        if len(keys) > MAX_SENT_LINES:
            abort(413, saving.too_many())
        return keys

    def _read_sent(self, keys: list[str], rows: Mapping[str, object]) -> None:
        self._stamp = edits.Snapshot.parse(self._sent.get(edits.SHOWN, "")).stamp
        self.lines = []
        for key in keys:
            line_id = self._sent.get(f"{self.name}-{key}-id", "")
            if not line_id and str(self._id_once_saved(key)) in rows:  # the form was sent before
                line_id = str(self._id_once_saved(key))
            form = self._form_for(key, self._sent, obj=rows.get(line_id))
            self.lines.append(Line(key, line_id, form))
        self._note_searches()
        action, _space, key = self._sent.get(self.button_name, "").partition(" ")
        if action == "add":
            self._add()
        elif action:
            self._move_or_remove(action, key)

    def _note_searches(self) -> None:
        searching: list[Any] = []
        for line in self.lines:
            searching += [field for field in line.form if getattr(field, "searched_for", "")]
        for picker in searching[MAX_SEARCHES:]:
            picker.searched_for = ""
        if searching:
            self.focus = searching[0].id

    def _add(self) -> None:
        if self.is_full:
            self.focus = f"{self.id}-add"
            return
        taken = {line.key for line in self.lines}
        key = next(str(number) for number in count() if str(number) not in taken)
        line = self._new_line(key)
        self.lines.append(line)
        self.focus = next(iter(line.form)).id

    def _move_or_remove(self, action: str, key: str) -> None:
        self.focus = f"{self.id}-add"
        keys = [line.key for line in self.lines]
        if key not in keys:
            return
        index = keys.index(key)
        line = self.lines.pop(index)
        if action != "remove":
            index = max(0, index - 1) if action == "up" else index + 1
            self.lines.insert(index, line)
            self.focus = f"{self.id_of(line)}-{action}"
        elif index < len(self.lines):
            self.focus = self.id_of(self.lines[index])

    def _filled_lines(self) -> list[Line]:
        return [line for line in self.lines if not line.is_blank]

    def _entry(self, line: Line) -> dict[str, Any]:
        values = line.form.cleaned()
        if line.id in self.stored:
            return {"id": UUID(line.id), **values}
        new_id = self._id_once_saved(line.key)
        return {saving.NEW_ID: new_id, **values} if new_id else values

    def _id_once_saved(self, key: str) -> UUID | None:
        """Return the id for a new line. It is the same if the same page is sent once more."""
        if self.row is None or self.raw_data is None or not self._stamp:
            return None
        return uuid5(self.row.id, f"{self._stamp!r} {self.name} {key}")

    def _new_line(self, key: str, **options: Any) -> Line:
        return Line(key, "", self._form_for(key, **options))

    def _form_for(self, key: str, formdata: Any = None, **options: Any) -> "LineForm":
        meta = {
            "parent_row": self.row,
            "picker_rows": self.picker_rows,
            "count_lines": lambda: len(self.lines),
        }
        return self.line_form(formdata, prefix=f"{self.name}-{key}-", meta=meta, **options)


def _is_untouched(field: Field) -> bool:
    """Say whether a field of a new line is empty, or still has its default."""
    if field.raw_data is not None and not "".join(field.raw_data).strip():
        return True
    default = field.default() if callable(field.default) else field.default
    if field.data == default and not field.process_errors:
        return True
    return hash_of_input(field) == hash_of_stored(field, default)  # a time is shown to the minute


def _check_the_lines() -> str:
    return _("Check the lines that are marked below.")
