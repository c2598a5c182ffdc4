"""Holds a row to the rules that the owner has put in the resource's form."""

from inspect import isfunction
from typing import Any, NamedTuple
from uuid import UUID

from werkzeug.datastructures import MultiDict
from wtforms import Field

from app.domain.resources import Resource
from app.features.imports.reading.plan import settable_fields
from app.i18n import translate
from app.models import TenantModel
from app.web import row_forms
from app.web.fields import TypedField, UploadField
from app.web.forms import Form
from app.web.lines_field import LinesField
from app.web.model_forms import input_for
from app.web.picker_rows import PickerRows


class FormError(NamedTuple):
    message: str
    name: str = ""  # of its field, unless it is about the whole form
    label: str = ""


def has_own_rules(resource: Resource) -> bool:
    """Say whether the form has a method, or a field that is not just as the model declares it.

    The services check the declarations anyway, and filling in a form for each row is slow.
    """
    for each in settable_fields(resource):
        if _recipe(getattr(resource.form, each.attribute)) != _recipe(input_for(each)):
            return True
    for form_class in set(resource.form.__mro__) - set(Form.__mro__):
        if any(isfunction(value) for value in vars(form_class).values()):
            return True
    return False


class FormRules:
    """Fills in the resource's form as a person would, except for its files and lines."""

    def __init__(self, resource: Resource) -> None:
        self.form_class = resource.form
        self.settable = [each.attribute for each in settable_fields(resource)]
        targets = {each.target for each in settable_fields(resource) if each.target}
        self.picker_rows: dict[type, PickerRows] = {each: _FoundRows(each, 1) for each in targets}

    def apply(self, values: dict[str, Any], row: TenantModel | None) -> list[FormError]:
        """Return the form's errors.

        What the form makes of a value, as with a filter or a default, is put into `values`.
        """
        form = row_forms.form_of(self.form_class, row, self.picker_rows, checks_unique=False)
        inputs = [each for each in form if not isinstance(each, UploadField | LinesField)]
        typed: MultiDict[str, str] = MultiDict()
        for each in inputs:
            typed.setlist(each.name, _as_typed(each, values.get(each.short_name, each.data)))
            row_forms.fill_in(form, each, typed)
        form.post_process(typed)
        form.validate()

        for each in inputs:
            name = each.short_name
            is_set = name in values or (row is None and each.data is not None)
            is_altered = _as_typed(each, each.data) != typed.getlist(each.name)
            if name in self.settable and is_set and (is_altered or name not in values):
                values[name] = each.data
        faulty = [each for each in inputs if each.errors]
        errors = [
            FormError(each.errors[0], each.short_name, str(each.label.text)) for each in faulty
        ]
        return errors + [FormError(message) for message in form.form_errors]


class _FoundRows(PickerRows):
    """The reader has found these rows by their names, so a picker need not look for each again."""

    def has_all(self, ids: set[UUID]) -> bool:
        return True


def _recipe(field: Any) -> tuple[Any, ...]:
    return field.field_class, field.args, field.kwargs


def _as_typed(field: Field, value: Any) -> list[str]:
    """Return what a browser would send for this value."""
    if value is False:
        return []
    if value is None:
        return [] if field.type in ("BooleanField", "ReferencesField") else [""]
    if isinstance(value, list):
        return [str(each) for each in value]
    return [translate(field.format(value)) if isinstance(field, TypedField) else str(value)]
