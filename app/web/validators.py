"""Turns a domain check into a form's validator. Views import `rule` from app.web.forms."""

from collections.abc import Callable
from typing import Any

from wtforms import Field, ValidationError

from app.domain.errors import Refusal


def rule(check: Callable[[str], object], *, required: bool = False) -> Callable[[Any, Field], None]:
    """Use a domain check as a validator, so that a form shows all of its errors at once."""
    return _RuleValidator(check, required)


class _RuleValidator:
    def __init__(self, check: Callable[[str], object], required: bool) -> None:
        self.check = check
        self.field_flags = {"required": True} if required else {}  # WTForms reads this

    def __call__(self, form: Any, field: Field) -> None:
        try:
            self.check(field.data or "")
        except Refusal as refusal:
            if not field.errors:  # one error for each field is enough
                raise ValidationError(refusal.message) from None
