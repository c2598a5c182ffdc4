"""The product's resources, for the code that serves all of them, such as search and the trash.

Such code reads a resource's rows only through its `search`, and changes them only through its other
services. So the owner's rules hold there too. docs/resources.md is the manual.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol
from uuid import UUID

from flask import current_app
from sqlalchemy import Select
from werkzeug.exceptions import NotFound

from app.models import TenantModel, fields
from app.tenancy import Actor

Step = Callable[[Actor, Any], None]  # takes the row


class Services(Protocol):
    """What a resource's services.py has. A state's step is its function `mark_STATE`."""

    def search(self, text: str, /) -> Select[Any]: ...

    def create(self, actor: Actor, values: dict[str, Any], /) -> Any: ...

    def edit(self, actor: Actor, row: Any, values: dict[str, Any], /) -> None: ...

    def delete(self, actor: Actor, row: Any, /) -> None: ...


@dataclass(frozen=True, eq=False)
class Resource:
    """A model with its rules and its list. `add_resource`, in app/web/resources.py, makes one."""

    name: str  # of its blueprint, such as "invoices"
    model: type[TenantModel]
    services: Services
    form: type[Any]
    columns: Sequence[str]
    facts: Sequence[str]
    # The reference to the row whose id is in the list's URL, if the list is below such a row.
    parent: fields.Field | None = None

    @property
    def writable(self) -> list[fields.Field]:
        """The fields that its form takes. Nothing that serves all resources sets any other."""
        declared = fields.of(self.model).values()
        return [
            each for each in declared if each.is_writable and hasattr(self.form, each.attribute)
        ]

    def query(self, text: str = "", parent_id: UUID | None = None) -> Select[Any]:
        """Select the rows that its list shows for this search, or only those of one parent."""
        query = self.services.search(text)
        if self.parent and parent_id:
            query = query.where(getattr(self.model, self.parent.attribute) == parent_id)
        return query

    def require(self, actor: Actor, view: str) -> None:
        """Raise unless the actor has a permission that opens this view of it, such as "delete"."""
        function = current_app.view_functions.get(f"{self.name}.{view}")
        if function is None:
            raise NotFound
        permissions = vars(function)["access"].permissions
        if permissions and not any(actor.can(each) for each in permissions):
            actor.require(permissions[0])

    def step_to(self, state: str) -> Step | None:
        """Return the service that leads to this state, if there is one."""
        return getattr(self.services, f"mark_{state}", None)


def every() -> list[Resource]:
    return list(current_app.extensions.get("resources", []))


def named(name: str) -> Resource | None:
    """Return None for a stored name whose resource has been removed since."""
    return next((each for each in every() if each.name == name), None)


def of_model(model: type[TenantModel]) -> Resource | None:
    return next((each for each in every() if issubclass(model, each.model)), None)
