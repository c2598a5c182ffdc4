"""The actions that a resource's list offers for many rows at once.

Every resource has those that follow from its fields and its views. `add_bulk_action` declares one
more. docs/bulk-actions.md is the manual.
"""

from collections import defaultdict
from collections.abc import Callable

from wtforms import FileField, PasswordField
from wtforms.fields.core import UnboundField

from app.domain.errors import DeclaredTwice
from app.domain.resources import Resource
from app.models import fields
from app.tenancy.permissions import known
from app.web.bulk.actions import Action, Declared, Delete, Erase, Restore, TakeStep
from app.web.bulk.set_field import SetField, SetList
from app.web.forms import Form
from app.web.states import label_of_step

__all__ = ["Action", "actions_of", "add_bulk_action", "find_action"]

DECLARED: dict[Resource, dict[str, Declared]] = defaultdict(dict)


def add_bulk_action(
    resource: Resource,
    name: str,
    label: str,
    service: Callable[..., object],
    *,
    permission: str,
    form: type[Form] | None = None,
) -> None:
    """Offer an action on the resource's list, to the members who hold the permission.

    Each row gets a call of `service(actor, row)`. With a form, which is filled in once for all
    rows, the call is `service(actor, row, values)`. The name is stored while the action runs.
    """
    if name in DECLARED[resource]:
        raise DeclaredTwice("bulk action", name, DECLARED[resource][name].service, service)
    if form:
        _refuse_what_cannot_be_stored(form)
    DECLARED[resource][name] = Declared(resource, name, label, service, known(permission), form)


def actions_of(resource: Resource) -> list[Action]:
    """Return the resource's actions in the order of its menu, whoever may take them."""
    actions: list[Action] = [*DECLARED[resource].values()]
    for workflow in fields.workflows(resource.model).values():
        targets = [each for state in workflow.steps for each in workflow.targets_of(state)]
        for target in dict.fromkeys(targets):
            if resource.step_to(target):
                actions.append(TakeStep(resource, target, label_of_step(workflow, target)))
    for field in resource.writable:
        if field.kind == "refs":
            actions.append(SetList(resource, field))
        elif not field.unique and field.kind not in ("file", "lines"):
            actions.append(SetField(resource, field))
    return [*actions, Delete(resource)]


def find_action(resource: Resource, name: str) -> Action | None:
    """Return None for a stored name whose action has been removed since."""
    actions = [*actions_of(resource), Restore(resource), Erase(resource)]
    return next((each for each in actions if each.name == name), None)


def _refuse_what_cannot_be_stored(form: type[Form]) -> None:
    """What is entered waits in the database, as plain text, until the last row is done."""
    for name in dir(form):
        field = getattr(form, name)
        if not isinstance(field, UnboundField):
            continue
        if issubclass(field.field_class, FileField | PasswordField):
            raise TypeError(
                f"A bulk action takes no file and no password. Take {name} out of {form.__name__}."
            )
