"""Sets one field of many rows, as if each row's own form had been opened, changed and saved.

So the form's validators hold for each row, also those that compare the field with another.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from flask import request
from werkzeug.datastructures import MultiDict
from wtforms import BooleanField, Field, RadioField, SelectChoice

from app.domain.errors import Refusal
from app.domain.resources import Resource
from app.domain.text import refuse_unprintable
from app.i18n import _
from app.models import TenantModel, fields
from app.models.fields.figures import usual_currency
from app.tenancy import current_actor
from app.web import row_forms
from app.web.bulk.actions import Action, Entered, refuse_first_error
from app.web.forms import Form
from app.web.lines_field import LinesField
from app.web.picker_rows import PickerRows
from app.web.resources import may_use


class EmptyingForm(Form):
    """An input that was merely overlooked must not empty the field in thousands of rows."""

    bulk_empty = BooleanField(_("Empty this field instead"))


class ListForm(Form):
    bulk_how = RadioField(
        _("In each row"),
        choices=[
            SelectChoice("add", _("Add these")),
            SelectChoice("remove", _("Remove these")),
            SelectChoice("replace", _("Keep only these, and add any that are missing")),
        ],
        default="add",
    )


class SetField(Action):
    def __init__(self, resource: Resource, field: fields.Field) -> None:
        super().__init__(resource, f"set_{field.name}", _("Set “%(field)s”", field=field.label))
        self.field = field
        self.field_label = field.label
        self.picker_rows: dict[type, PickerRows] = {}
        if not field.required and field.kind != "bool":
            self.form_class = EmptyingForm

    def is_offered(self) -> bool:
        return may_use(self.resource, "edit")

    def control(self, sample: Sequence[TenantModel]) -> Field:
        """The first row gives the control its choices and its currency, but not its value."""
        first = next(self._having_it(sample), sample[0])
        control: Field = self._control_in(self._form_of(first))
        control.process(request.form if request.method == "POST" else None, None)
        control.post_process(None)
        control.flags.required = False
        return control

    def is_confirmed(self, form: Form, control: Any, sample: Sequence[TenantModel]) -> bool:
        searched_for = getattr(control, "searched_for", "")  # a picker's search only redraws
        if request.method != "POST" or searched_for:
            return False
        control.errors = self._errors_of_input(request.form) or self._errors_in_all(sample)
        return not control.errors and form.submitted()

    def apply(self, row: TenantModel, entered: Entered) -> None:
        typed_in = entered.get(f"{self.field.attribute}-currency", "").strip()
        if self._has_value(entered) and typed_in not in ("", usual_currency(row)):
            raise Refusal(_("Its amounts are in %(currency)s.", currency=usual_currency(row)))
        form = self._validated_form(row, entered)
        refuse_first_error(form)
        values = {self.field.attribute: self._control_in(form).data}
        self.resource.services.edit(current_actor(), row, values)

    def _errors_of_input(self, entered: Entered) -> list[str]:
        try:
            refuse_unprintable(entered.get(self.field.attribute, ""))
        except Refusal as refusal:
            return [refusal.message]
        is_emptied = "bulk_empty" in entered
        if self.form_class is EmptyingForm and is_emptied == self._has_value(entered):
            return [_("Either give a value, or tick the box below.")]
        return []

    def _errors_in_all(self, sample: Sequence[TenantModel]) -> list[str]:
        """If every row of the sample refuses the value, the value is at fault, and not the rows."""
        errors: list[str] = []
        for row in self._having_it(reversed(sample)):
            errors = list(self._control_in(self._validated_form(row, request.form)).errors)
            if not errors:
                break
        return errors

    def _having_it(self, rows: Iterable[TenantModel]) -> Iterator[TenantModel]:
        """A form's own code may take the field out for some rows."""
        return (row for row in rows if self.field.attribute in self._form_of(row))

    def _has_value(self, entered: Entered) -> bool:
        return bool(entered.get(self.field.attribute, "").strip())

    def _input_for(self, row: TenantModel, entered: Entered) -> Entered:
        """A select field that is not sent at all would keep the row's value."""
        sent = MultiDict(entered)
        if self.field.kind != "bool":
            sent.setdefault(self.field.attribute, "")
        return sent

    def _validated_form(self, row: TenantModel, entered: Entered) -> Form:
        form = self._form_of(row)
        for other in form:
            if isinstance(other, LinesField):
                other.row = None  # they are not saved, so they need no guard against other edits
            elif other.data is not None:
                other.raw_data = [str(other.data)]  # which `InputRequired` and `Optional` look at
        row_forms.fill_in(form, self._control_in(form), self._input_for(row, entered))
        form.post_process(None)
        form.validate()
        return form

    def _form_of(self, row: TenantModel) -> Form:
        """The forms' other pickers share their queries. The chosen row may go at any time."""
        if self.field.target:
            self.picker_rows.pop(self.field.target, None)
        return row_forms.form_of(self.resource.form, row, self.picker_rows)

    def _control_in(self, form: Form) -> Any:
        if self.field.attribute not in form:
            raise Refusal(_("“%(field)s” cannot be changed here.", field=self.field.label))
        return form[self.field.attribute]


class SetList(SetField):
    """Changes a list of references, such as tags."""

    def __init__(self, resource: Resource, field: fields.Field) -> None:
        super().__init__(resource, field)
        self.form_class = ListForm

    def _errors_of_input(self, entered: Entered) -> list[str]:
        if self._has_value(entered) or entered.get("bulk_how") == "replace":
            return []
        return [_("Choose at least one.")]

    def _input_for(self, row: TenantModel, entered: Entered) -> Entered:
        held = {str(each) for each in getattr(row, self.field.attribute)}
        chosen = set(entered.getlist(self.field.attribute))
        lists = {"remove": held - chosen, "replace": chosen}
        wanted = lists.get(entered.get("bulk_how", ""), held | chosen)
        return MultiDict({self.field.attribute: sorted(wanted)})
