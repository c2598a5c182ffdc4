"""Gives a form its fields from a model's declarations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from wtforms import BooleanField, ValidationError
from wtforms.fields.core import UnboundField

from app.domain import uniqueness
from app.models import TenantModel, fields
from app.models.fields import limits
from app.web import fields as inputs
from app.web import receipts
from app.web.amounts import MoneyField
from app.web.forms import Form

FormClass = TypeVar("FormClass", bound=type[Form])

TYPED_INPUTS: dict[str, Any] = {
    "string": inputs.LineField,
    "text": inputs.ParagraphsField,
    "email": inputs.EmailAddressField,
    "url": inputs.WebAddressField,
    "int": inputs.WholeNumberField,
    "decimal": inputs.AmountField,
    "money": MoneyField,
    "date": inputs.DayField,
    "datetime": inputs.MomentField,
    "file": inputs.UploadField,
}
# Every form sets these for itself, beside what its class has.
RESERVED_NAMES = ("meta", "form_errors", "csrf_token")


def with_fields(model: type[TenantModel], names: Sequence[str]) -> Callable[[FormClass], FormClass]:
    """Decorate a form to give it these fields of the model, in this order, and no others.

    A field that the class defines for itself is used in place of the model's. Those of its own
    fields that the list does not name come last.
    """

    def add_fields(form: FormClass) -> FormClass:
        own = _own_fields(form)
        for name in names:
            field = fields.get(model, name)
            _refuse_misuse(form, field, own)
            replacement = own.pop(field.attribute, None)
            setattr(form, field.attribute, _again(replacement) if replacement else input_for(field))
        for name, unlisted in own.items():
            setattr(form, name, _again(unlisted))
        return form

    return add_fields


def input_for(field: fields.Field, **options: Any) -> Any:
    """Declare the form field for a model's field. The options go to WTForms, and have priority."""
    options.setdefault("default", field.default)
    if field.help:
        options.setdefault("description", field.help)
    label = options.pop("label", field.label)
    if field.kind == "bool":
        return BooleanField(label, **options)
    if field.kind == "refs" and field.target:
        return inputs.ReferencesField(label, field.target, **options)

    options.setdefault("required", field.required)
    if field.kind != "file":
        options["validators"] = [_AsDeclared(field), *options.get("validators", [])]
    if field.kind == "ref" and field.target:
        return inputs.ReferenceField(label, field.target, **options)
    if field.kind == "choice":
        return inputs.ChoiceField(label, getattr(field.model, field.name), **options)
    if field.kind in ("string", "text") and field.max_length:
        options.setdefault("limit", field.max_length)
    if field.kind not in TYPED_INPUTS:
        raise TypeError(
            f"There is no ready input for {field.model.__name__}.{field.name}. "
            f"Define {field.attribute} in the form's class, or take it out of the list."
        )
    return TYPED_INPUTS[field.kind](label, **options)


@dataclass(frozen=True)
class _AsDeclared:
    """A validator that shows now what saving would refuse, so that all errors show at once."""

    field: fields.Field

    def __call__(self, form: Form, entered: Any) -> None:
        # Without a row, `object_data` is the default.
        stored = entered.object_data if form.edits_a_row else None
        if entered.errors or entered.data is None or entered.data == stored:
            return
        try:
            limits.check(self.field, entered.data)
        except ValueError as error:
            raise ValidationError(error.args[0]) from None
        # An import turns this off, since saving tells it the same without a second query.
        if getattr(form.meta, "checks_unique", True) and self._is_taken(entered.data, stored):
            raise ValidationError(uniqueness.taken())

    def _is_taken(self, value: object, stored: object) -> bool:
        # One line may take the value that another is giving up, which only saving can tell.
        if not self.field.unique or fields.parent_of_line(self.field.model):
            return False
        # If the form is sent twice, the row that has the value is the one that it has made.
        return uniqueness.is_taken(self.field, value, stored) and not receipts.is_repeat()


def _own_fields(form: type[Form]) -> dict[str, Any]:
    """Return the fields that the class defines or inherits, in their order."""
    found = [(name, getattr(form, name)) for name in dir(form)]
    unbound = [(name, value) for name, value in found if isinstance(value, UnboundField)]
    return dict(sorted(unbound, key=lambda pair: pair[1].creation_counter))


def _again(own: Any) -> Any:
    """Make a field anew, since WTForms orders a form's fields by when they were made."""
    return own.field_class(*own.args, name=own.name, **own.kwargs)


def _refuse_misuse(form: type[Form], field: fields.Field, own: dict[str, Any]) -> None:
    name = field.name
    if not field.is_writable and field.is_declared:
        raise TypeError(f"Nobody fills in {name}, so take it out of {form.__name__}.")
    if not field.is_writable and field.attribute not in own:
        raise TypeError(
            f"No ready input sets {name}, so take it out of {form.__name__}, or define it there."
        )
    if name in own and name != field.attribute:
        raise TypeError(f"In {form.__name__}, call the field {field.attribute}, and not {name}.")
    if hasattr(Form, field.attribute) or field.attribute in RESERVED_NAMES:
        raise TypeError(f"Every form has a {name} of its own, so give the field another name.")
