"""The kinds of bulk action. Each says who may take it, what it asks, and what it does to a row."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any
from uuid import UUID

from sqlalchemy import Select, bindparam
from werkzeug.datastructures import MultiDict
from werkzeug.exceptions import NotFound
from wtforms import Field

from app.domain import billing, bulk, deleting
from app.domain.errors import Refusal
from app.domain.resources import Resource
from app.i18n import _, ngettext
from app.models import TenantModel, db
from app.tenancy import current_actor
from app.web.forms import Form
from app.web.resources import may_use
from app.web.states import asks_first

Entered = MultiDict[str, str]  # what was sent with the page that asked to confirm


class Action:
    """The base of all actions. A subclass defines `is_offered` and `apply`."""

    form_class: type[Form] = Form
    field_label = ""  # of the field that it sets, if it does

    def __init__(self, resource: Resource, name: str, label: str) -> None:
        self.resource = resource
        self.name = name
        self.label = label

    def is_offered(self) -> bool:
        """Say whether the role and the plan of the current actor allow it."""
        raise NotImplementedError

    def control(self, sample: Sequence[TenantModel]) -> Field | None:
        """Return an input of the resource's own form, to draw above the fields of `form_class`."""
        return None

    def is_confirmed(self, form: Form, control: Any, sample: Sequence[TenantModel]) -> bool:
        """Say whether the request confirms it with valid input. `sample` has some of the rows."""
        return form.submitted()

    def work(self, row_id: UUID, entered: Entered) -> None:
        """Do it to one row as the current actor, or raise a `Refusal`."""
        row = db.session.scalars(self._row_query, {"bulk_row_id": row_id}).unique().first()
        if row is None:
            raise Refusal(_("It is no longer in the list."))
        self.apply(row, entered)

    def apply(self, row: TenantModel, entered: Entered) -> None:
        raise NotImplementedError

    def summary(self, count: int) -> str:
        """Say that it has succeeded for so many rows."""
        return ngettext("%(num)s row has been changed.", "%(num)s rows have been changed.", count)

    @cached_property
    def _row_query(self) -> Select[Any]:
        return self.resource.query().where(self.resource.model.id == bindparam("bulk_row_id"))


class Delete(Action):
    def __init__(self, resource: Resource) -> None:
        super().__init__(resource, bulk.DELETE, _("Delete"))

    def is_offered(self) -> bool:
        return may_use(self.resource, "delete")

    def apply(self, row: TenantModel, entered: Entered) -> None:
        self.resource.services.delete(current_actor(), row)

    def summary(self, count: int) -> str:
        return ngettext("%(num)s row has been deleted.", "%(num)s rows have been deleted.", count)


class Restore(Action):
    """Undoes a bulk delete. No menu has it."""

    def __init__(self, resource: Resource) -> None:
        super().__init__(resource, bulk.RESTORE, _("Restore"))

    def is_offered(self) -> bool:
        return may_use(self.resource, "delete")

    def work(self, row_id: UUID, entered: Entered) -> None:
        try:
            deleting.restore(current_actor(), self.resource.model, row_id)
        except NotFound:
            raise Refusal(_("It is no longer in the trash.")) from None

    def summary(self, count: int) -> str:
        return ngettext("%(num)s row has been restored.", "%(num)s rows have been restored.", count)


class Erase(Action):
    """Empties the trash. No menu has it."""

    def __init__(self, resource: Resource) -> None:
        super().__init__(resource, bulk.ERASE, _("Empty the trash"))

    def is_offered(self) -> bool:
        return may_use(self.resource, "delete")

    def work(self, row_id: UUID, entered: Entered) -> None:
        try:
            deleting.erase(current_actor(), self.resource.model, row_id)
        except NotFound:
            raise Refusal(_("It is no longer in the trash.")) from None

    def summary(self, count: int) -> str:
        return ngettext("%(num)s row has been erased.", "%(num)s rows have been erased.", count)


class TakeStep(Action):
    def __init__(self, resource: Resource, target: str, label: str) -> None:
        super().__init__(resource, f"mark_{target}", label)
        self.step: Any = resource.step_to(target)

    def is_offered(self) -> bool:
        """A step with a page of its own asks something about its row, so it is left out."""
        if not may_use(self.resource, self.name):
            return False
        return not asks_first(f"{self.resource.name}.{self.name}")

    def apply(self, row: TenantModel, entered: Entered) -> None:
        self.step(current_actor(), row)


class Declared(Action):
    """An action that `add_bulk_action` has declared."""

    def __init__(
        self,
        resource: Resource,
        name: str,
        label: str,
        service: Callable[..., object],
        permission: str,
        form: type[Form] | None,
    ) -> None:
        super().__init__(resource, f"run_{name}", label)
        self.service = service
        self.permission = permission
        self.form_class = form or Form

    def is_offered(self) -> bool:
        is_in_plan = all(billing.has(each) for each in billing.required_by(self.service))
        return may_use(self.resource) and current_actor().can(self.permission) and is_in_plan

    def apply(self, row: TenantModel, entered: Entered) -> None:
        if self.form_class is Form:
            self.service(current_actor(), row)
            return
        form = self.form_class(formdata=entered, meta={"csrf": False})
        form.validate()  # again, since a row that it names may have gone by now
        refuse_first_error(form)
        self.service(current_actor(), row, form.cleaned())

    def summary(self, count: int) -> str:
        return ngettext(
            "“%(action)s” is done for %(num)s row.",
            "“%(action)s” is done for %(num)s rows.",
            count,
            action=self.label,
        )


def refuse_first_error(form: Form) -> None:
    """Raise a `Refusal` if a validated form has an error."""
    for message in form.form_errors:
        raise Refusal(message)
    for field in form:
        for message in field.errors:
            raise Refusal(_("%(field)s: %(message)s", field=field.label.text, message=message))
