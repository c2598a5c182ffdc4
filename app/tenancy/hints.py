"""What a route can tell `flask tenancy check`, when the check cannot work it out."""

from collections.abc import Callable

from app.tenancy.access import View

# For a field that rightly takes any user's id. The check sends one from neither organization.
UNRELATED_USER = "<an unrelated user>"


def checked_with(**fields: object) -> Callable[[View], View]:
    """Fields or URL arguments that this view accepts.

    Bytes go as a file, a model as a row's id, and a model's column as a row's value.
    """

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
