"""Says what goes from the database with dropped fields, and plans the migration."""

from typing import NamedTuple

from sqlalchemy import Column, inspect

from app.models import TenantModel, fields, references
from app.models.fields.amounts import has_currency
from devtools.field import functions
from devtools.field.places import Places
from devtools.field.reading.files import path_of
from devtools.field.reading.subject import Subject
from devtools.field.syntax import assigned_value, defined_name
from devtools.field.trial import Migration
from devtools.generate.spec import Field
from devtools.remove import data, leftovers


class Loss(NamedTuple):
    table: str
    column: str = ""  # Without one, the whole table goes.

    @property
    def name(self) -> str:
        return f"{self.table}.{self.column}" if self.column else self.table


def describe(own: Places, dropped: list[Field]) -> str:
    """List what would be lost, with the amounts in this database."""
    lines = []
    for loss in _losses(own, dropped):
        if loss.column:
            amount = data.amount(loss.table, f'"{loss.column}" IS NOT NULL')
            lines.append(f"the values of {loss.name}{amount}")
        else:
            lines.append(f"the table {loss.name}{data.amount(loss.table, 'true')}")
    for field in dropped:
        if field.type == "file":
            lines.append(f"the files in {field.name}, which the worker then erases from the store")
        elif field.type == "state":
            lines.append(f"the steps of {field.name}, with their permissions, views and endpoints")
        elif field.result:
            lines.append(f"{field.name}, which is worked out and has no stored values")
        lines += _describe_totals(own, field)
    return "These go, in every organization:\n" + "".join(f"  {line}\n" for line in lines)


def migration(own: Places, dropped: list[Field]) -> Migration | None:
    stored = [field.name for field in dropped if not field.result]
    planned = Migration(f"Drop {', '.join(stored)} from {own.resource.plural}")
    for loss in _losses(own, dropped):
        planned.options += ["--drop", loss.name]
    for field in dropped:
        permissions = functions.permissions_of(own.resource, field)
        actions = functions.actions_of(own.resource, field)
        planned.upgrade += [each.as_step() for each in leftovers.lists_with(permissions, actions)]
    if any(field.type == "file" for field in dropped):
        planned.upgrade.append("steps.sweep_stored_files()")
    return planned if planned.options else None


def losing_their_currency(own: Places, dropped: list[Field]) -> list[type[TenantModel]]:
    """Return the models that have the column `currency` only for the sake of these fields."""
    gone = {(own.model, field.name) for field in dropped}

    def keeps_it(model: type[TenantModel]) -> bool:
        for field in fields.of(model).values():
            if (model, field.name) in gone or field.is_computed:
                continue
            if field.kind == "money" or (field.kind == "lines" and keeps_it(field.target or model)):
                return True
        return _declares_currency(own, model)

    parent = fields.parent_of_line(own.model)
    models = [own.model, *([parent.target] if parent and parent.target else [])]
    having = [model for model in models if has_currency(references.table_of(model))]
    return [model for model in having if not keeps_it(model)]


def _describe_totals(own: Places, field: Field) -> list[str]:
    """Name the parent's totals of a field, and the totals that its own parent has of those."""
    lines = []
    for total in own.totals_on_parent(field):
        parent = Places(total.model, own.draft)
        lines.append(f"{parent.resource.model}.{total.name}, which adds up {field.name}")
        lines += _describe_totals(parent, parent.field(total.name))
    return lines


def _losses(own: Places, dropped: list[Field]) -> list[Loss]:
    mapper = inspect(own.model)
    found = []
    for field in dropped:
        for attribute in Subject.of(own.model, field).attributes:
            if isinstance(column := mapper.columns.get(attribute), Column):
                found.append(Loss(own.resource.plural, column.name))
        if field.type == "refs":
            found.append(Loss(str(mapper.relationships[field.name].secondary)))
        elif field.type == "lines" and field.target:
            found.append(Loss(field.target.table))
    found += [Loss(each.__tablename__, "currency") for each in losing_their_currency(own, dropped)]
    return list(dict.fromkeys(found))


def _declares_currency(own: Places, model: type[TenantModel]) -> bool:
    definition = own.draft.tree(path_of(model)).defined(model.__name__)
    members = getattr(getattr(definition, "body", None), "body", [])
    return any(defined_name(each) == "currency" and assigned_value(each) for each in members)
