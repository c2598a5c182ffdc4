"""What a route can tell `flask tenancy check`, when the check cannot work it out."""

from collections.abc import Callable

from app.models import TenantModel
from app.tenancy.access import View


def checked_with(**fields: str | bytes | type[TenantModel]) -> Callable[[View], View]:
    """Fields that this view accepts. Bytes go as a file, and a model as the id of a row of it."""

    def declare(view: View) -> View:
        vars(view)["checked_with"] = fields
        return view

    return declare


def unchecked(reason: str) -> Callable[[View], View]:
    """Never call this view. Each report lists it, with the reason."""

    def declare(view: View) -> View:
        vars(view)["unchecked"] = reason
        return view

    return declare
