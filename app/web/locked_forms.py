"""Fits the form of the view `<table>.edit` to a row that a state has locked."""

from flask import has_request_context, request
from wtforms import Form

from app.domain import locked_rows
from app.models import TenantModel, fields

KEPT = "_kept"  # the hidden input in which a shortened form lists the fields that it has


def fit(form: Form, row: object) -> dict[str, str]:
    """Leave the locked fields out if others stay editable, and return the form's hidden inputs.

    If no field is editable, the form gets the reason as its error. A form that is sent has the
    fields that it was drawn with, whatever steps have been taken since. So it can show all that
    has been typed, and never empties a field that it did not show.
    """
    if not isinstance(row, TenantModel) or not _is_edit_view_of(row):
        return {}
    lock = locked_rows.lock_of(row)
    if lock and not lock.editable:
        form.form_errors = [lock.reason]

    kept = _names_to_keep(row, lock)
    if not kept:
        return {}
    for field in fields.of(type(row)).values():
        if field.attribute in form and field.attribute not in kept:
            del form[field.attribute]
    return {KEPT: " ".join(each.short_name for each in form)}


def _is_edit_view_of(row: TenantModel) -> bool:
    if not (fields.workflows(type(row)) and has_request_context()):
        return False
    return request.endpoint == f"{row.__tablename__}.edit"


def _names_to_keep(row: TenantModel, lock: locked_rows.Lock | None) -> list[str]:
    """Name the fields of a shortened form, or none if the form is whole."""
    if not any(workflow.editable for workflow in fields.workflows(type(row)).values()):
        return []
    if request.method == "POST":
        return request.form.get(KEPT, "").split()
    return [field.attribute for field in lock.editable] if lock else []
