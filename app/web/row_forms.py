"""Fills in a resource's form for one row after another, as bulk actions and imports do."""

from typing import Any

from werkzeug.datastructures import MultiDict
from wtforms import Field

from app.models import TenantModel
from app.web.forms import Form
from app.web.picker_rows import PickerRows


def form_of(
    form_class: type[Form],
    row: TenantModel | None,
    picker_rows: dict[type, PickerRows],
    **meta: Any,
) -> Form:
    """Return the form with the row's values. Forms that share `picker_rows` share their queries."""
    for rows in picker_rows.values():
        rows.held_ids.clear()  # or each form would go through the ids of all before it
    meta |= {"csrf": False, "picker_rows": picker_rows}
    return form_class(formdata=None, obj=row, meta=meta)


def fill_in(form: Form, control: Field, typed: MultiDict[str, str]) -> None:
    """Give a field its input, through the form's `filter_` method if there is one."""
    own_filter = getattr(form, f"filter_{control.short_name}", None)
    control.process(typed, control.object_data, [own_filter] if own_filter else [])
