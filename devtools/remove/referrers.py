"""Finds the tables and fields that depend on a folder's tables, and the command that frees each."""

from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import ForeignKeyConstraint, FromClause, Table, inspect

from app import discovery
from app.models import Base, TenantModel, fields, references
from app.models.fields import Field
from devtools.remove.removal import Removal


class Use(NamedTuple):
    what: str  # such as "the table invoices refers to clients"
    commands: tuple[str, ...] = ()  # any one of them ends it


def find(removal: Removal) -> Iterator[Use]:
    for key in removal.references():
        if not key.info.get("is_added"):  # one from `add_reference` goes with its target
            what = f"the table {key.table.name} refers to {key.referred_table.name}"
            yield Use(what, _commands_against(key))
    for total in _totals(removal):
        if total not in totals_on_parents(removal):
            what = f"{total.model.__name__}.{total.name} adds up {_added_up_table(total)}"
            yield Use(what, (drop_command(total),))
    yield from _relationships(removal)
    names = [table.name for table in removal.tables()]
    for module in discovery.modules_named("removal"):
        if hasattr(module, "uses_of_tables") and not removal.holds_module(module.__name__):
            yield from map(Use, module.uses_of_tables(names))


def totals_on_parents(removal: Removal) -> list[Field]:
    """Return the totals that parents have of the folder's rows. They go with the folder."""
    parents = {}
    for table in removal.tables():
        if reference := references.to_parent(table):
            parents[table.name] = reference.target
    found = []
    for total in _totals(removal):
        if parents.get(_added_up_table(total)) is references.table_of(total.model):
            found.append(total)
    return found


def drop_command(field: Field) -> str:
    return f"flask field drop {field.model.__name__} {field.name} --yes"


def folder_of(model: type) -> discovery.Folder | None:
    """Return the resource of the product that defines this model, if one does."""
    for folder in discovery.folders():
        is_inside = f"{model.__module__}.".startswith(f"{folder.package}.")
        if is_inside and folder.path.parent == discovery.PRODUCT:
            return folder
    return None


def list_through(pairs: FromClause) -> Field | None:
    """Return the field whose pairs this table holds, as ticket_tags holds those of Ticket.tags."""
    for model in _tenant_models():
        for relationship in inspect(model).relationships:
            if relationship.secondary is pairs and relationship.uselist:
                return fields.get(model, relationship.key)
    return None


def _commands_against(key: ForeignKeyConstraint) -> tuple[str, ...]:
    model = _model_of(key.table)
    folder = folder_of(model) if model else None
    if model is None or folder is None:
        return ()
    remove = f"flask remove {folder.name} --yes"
    if listing := list_through(key.table):
        return drop_command(listing), remove
    if key.ondelete or "column" not in key.info:  # a child cannot do without its parent
        return (remove,)
    return drop_command(fields.get(model, key.info["column"])), remove


def _relationships(removal: Removal) -> Iterator[Use]:
    """Yield each list of the folder's rows that another model has, such as `Project.tasks`."""
    own = removal.tables()
    for model in _other_models(removal):
        for relationship in inspect(model).relationships:
            is_plain_list = relationship.uselist and relationship.secondary is None
            if is_plain_list and relationship.mapper.local_table in own:
                target = relationship.mapper.class_.__name__
                yield Use(f"{model.__name__}.{relationship.key} is a relationship to {target}")


def _totals(removal: Removal) -> list[Field]:
    """Return the fields of other models that add up rows of the folder's tables."""
    names = {table.name for table in removal.tables()}
    found = []
    for model in _other_models(removal):
        found += [field for field in fields.of(model).values() if _added_up_table(field) in names]
    return found


def _added_up_table(field: Field) -> str:
    return field.total_of.partition(".")[0]


def _other_models(removal: Removal) -> list[type[TenantModel]]:
    return [model for model in _tenant_models() if not removal.holds_module(model.__module__)]


def _tenant_models() -> list[type[TenantModel]]:
    models = [mapper.class_ for mapper in Base.registry.mappers if not mapper.single]
    found = [model for model in models if issubclass(model, TenantModel)]
    return sorted(found, key=lambda model: model.__name__)


def _model_of(table: Table) -> type[TenantModel] | None:
    for model in _tenant_models():
        if references.table_of(model) is table:
            return model
    return None
