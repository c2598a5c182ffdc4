"""Two people with one edit form open. Neither undoes the other's change unawares.

The form carries a hash of each value that it has shown. A field that comes back untouched takes
the row's present value. One that both have changed is an error, once.
"""

from hashlib import sha256
from typing import Any

from flask import request
from wtforms import Field, FileField, Form, HiddenField, PasswordField, SelectField
from wtforms.widgets import TextArea

from app.domain.text import fit
from app.i18n import _, translate
from app.web.uploads import UploadField

NAME = "_shown"


def hashes(form: Form, row: object) -> str:
    return " ".join(f"{each.name}:{_hash(each, each.object_data)}" for each in _fields(form, row))


def merge(form: Form, row: object) -> None:
    """After validating. A request that has no hashes is left as it is."""
    shown = dict(each.partition(":")[::2] for each in request.form.get(NAME, "").split())
    for field in _fields(form, row):
        present = _hash(field, field.object_data)
        is_replaced = isinstance(field, UploadField) and (field.sent or field.is_removed)
        typed = None if field.process_errors or is_replaced else _hash(field, field.data)
        if shown.get(field.name, present) == present or typed == present:
            continue
        if typed == shown[field.name]:
            field.data, field.raw_data, field.errors = field.object_data, [], []
        else:
            field.errors = [*field.errors, _conflict(field)]


def _fields(form: Form, row: object) -> list[Field]:
    unshown = FileField | HiddenField | PasswordField
    shown = (f for f in form if isinstance(f, UploadField) or not isinstance(f, unshown))
    return [each for each in shown if hasattr(row, each.short_name)]


def _hash(field: Field, value: Any) -> str:
    text = str(value.id) if isinstance(field, UploadField) and value else _text(field, value)
    return sha256(text.encode(errors="replace")).hexdigest()[:16]


def _text(field: Field, value: Any) -> str:
    if value is None or value is False:
        return ""
    if isinstance(value, list):
        return " ".join(sorted(map(str, value)))
    if isinstance(field.widget, TextArea):  # where the line breaks are part of it
        return "\n".join(str(value).strip().splitlines())
    as_typed = getattr(field, "format", None)
    return " ".join(str(as_typed(value) if callable(as_typed) else value).split())


def _conflict(field: Field) -> str:
    value = field.object_data
    if value is True:
        return _(
            "Someone has changed this to yes since you opened the form. Save again to replace that."
        )
    if value is False:
        return _(
            "Someone has changed this to no since you opened the form. Save again to replace that."
        )
    if text := _in_words(field):
        return _(
            "Someone has changed this to “%(value)s” since you opened the form. "
            "Save again to replace that.",
            value=fit(text, 200),
        )
    return _(
        "Someone has changed this to nothing since you opened the form. Save again to replace that."
    )


def _in_words(field: Field) -> str:
    """In the reader's language, which `_text` is not: they may change it while the form is open."""
    text = _text(field, field.object_data)
    if text and isinstance(field, SelectField):
        chosen = (each for each in field.iter_choices() if str(each[0]) in (text, *text.split()))
        return ", ".join(translate(str(each[1])) for each in chosen)
    as_typed = getattr(field, "format", None)
    return translate(str(as_typed(field.object_data))) if text and callable(as_typed) else text
