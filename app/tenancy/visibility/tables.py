"""Reads the declarations, and works out of which tables a role may not see every row."""

from functools import cache
from typing import NamedTuple

from flask import current_app
from sqlalchemy import Table, inspect

from app.models import AuditEvent, Base, Membership, TenantModel, references
from app.models.readers import Sight
from app.models.references import Reference
from app.models.stored_files import StoredFile
from app.models.tenant import tenant_tables
from app.models.visibility import EVERYONE, AboutRow, declaration_of
from app.tenancy.permissions import PERMISSION_NAMES, Role

EVENTS = references.table_of(AuditEvent)
FILES = references.table_of(StoredFile)
MEMBERSHIPS = references.table_of(Membership)

# The key in the `info` of a resource's table. It holds the permission that its rows need, or "".
VIEW_PERMISSION = "view_permission"


class Way(NamedTuple):
    """A reference by which a row leads to those who see it."""

    onward: Reference  # to a membership, or to a row that they see
    back: Reference | None = None  # if `onward` is in a table of pairs, the pair's other half


class DeclarationError(Exception):
    """A model's `__visible_to__` is wrong, so the app will not start."""


def register_resource(model: type[TenantModel], name: str) -> None:
    """Let a resource's rows be shared, and have them need its permission NAME:view, if declared."""
    permission = f"{name}:view"
    table = references.table_of(model)
    table.info[VIEW_PERMISSION] = permission if permission in PERMISSION_NAMES else ""


def is_resource(table: Table) -> bool:
    return VIEW_PERMISSION in table.info


def is_about_a_row(table: Table) -> bool:
    return issubclass(references.model_of(table), AboutRow)


def is_private(table: Table) -> bool:
    """Say whether a declaration covers the table's rows: their own, or that of a row above them."""
    declared = declaration_of(table)
    has_own = declared is not None and declared is not EVERYONE
    return has_own or any(is_private(parent.target) for parent in parents_of(table))


def every() -> list[Table]:
    """Return the app's tenant tables."""
    resources = current_app.extensions.get("resources", [])
    collections = {Base.metadata, *(resource.model.metadata for resource in resources)}
    found = [table for each in collections for table in each.tables.values()]
    return sorted((table for table in found if table.name in tenant_tables), key=str)


def needed_permissions() -> frozenset[str]:
    """Return the permissions that have a say in who sees which row."""
    if "seeing_permissions" not in current_app.extensions:
        names = set()
        for table in every():
            declared = declaration_of(table)
            names |= {table.info.get(VIEW_PERMISSION), declared and declared.see_all}
        current_app.extensions["seeing_permissions"] = frozenset(filter(None, names))
    needed: frozenset[str] = current_app.extensions["seeing_permissions"]
    return needed


def sight_of(role: Role) -> Sight:
    return Sight(role.is_guest, role.permissions & needed_permissions())


def sight_of_visitor() -> Sight:
    """A public page decides for itself which resources it shows, but not which private rows."""
    names = {table.info.get(VIEW_PERMISSION) for table in every()}
    return Sight(is_guest=False, permissions=frozenset(filter(None, names)))


def hidden_from(sight: Sight) -> frozenset[Table]:
    """Return the tables of which someone with this sight may not see every row."""
    known: dict[Sight, frozenset[Table]] = current_app.extensions.setdefault("hidden_tables", {})
    if sight not in known:
        known[sight] = frozenset(table for table in every() if not sees_all(table, sight))
    return known[sight]


def sees_all(table: Table, sight: Sight) -> bool:
    if declaration_of(table) is EVERYONE:
        return True
    if sight.is_guest or not may_view(table, sight):
        return False
    above = [parent.target for parent in parents_of(table)]
    if table is FILES:
        above += [holder.table for holder in references.to(FILES)]
    if table is EVENTS or is_about_a_row(table):
        above += subjects_of(table)
    return not needs_a_way(table, sight) and all(sees_all(each, sight) for each in above)


def may_view(table: Table, sight: Sight) -> bool:
    permission = table.info.get(VIEW_PERMISSION)
    return not permission or permission in sight.permissions


def needs_a_way(table: Table, sight: Sight) -> bool:
    """Say whether a row is seen only if one of the declaration's ways leads to the reader."""
    declared = declaration_of(table)
    if declared is None or not (declared.names or declared.conditions):
        return False
    if sight.is_guest:
        return True
    leads_to_all = any(_leads_to_everyone(way, sight) for way in ways_of(table))
    return not (declared.see_all in sight.permissions or leads_to_all)


def parents_of(table: Table) -> list[Reference]:
    """Return the references to the rows that this table's belong to. A tree is not followed."""
    cascading = [each for each in references.of(table) if each.cascades]
    return [each for each in cascading if not _is_below(each.target, table, set())]


def subjects_of(table: Table) -> list[Table]:
    """Return the tables whose rows an event, or an `AboutRow`, can be about."""
    if table is not EVENTS:
        return [each for each in every() if is_resource(each)]
    return [each for each in every() if each is not EVENTS and not _is_plumbing(each)]


@cache
def ways_of(table: Table) -> list[Way]:
    declared = declaration_of(table)
    return [_way_named(table, name) for name in declared.names] if declared else []


def check_declarations() -> None:
    """Raise if a declaration names what does not exist, or leads in a circle."""
    for table in every():
        declared = declaration_of(table)
        if declared is None:
            continue
        if declared.see_all and declared.see_all not in PERMISSION_NAMES:
            raise _fault(table, f"Declare {declared.see_all!r} with permission().")
        if declared.see_all and not (declared.names or declared.conditions):
            raise _fault(table, "It has see_all, so name a field or a condition for the others.")
        _refuse_circle(table, [])


def _is_plumbing(table: Table) -> bool:
    """Say whether it is one of the kit's own tables or a table of pairs, which have no events."""
    is_restricted = getattr(references.model_of(table), "__restricted__", False)
    return is_about_a_row(table) or (is_restricted and declaration_of(table) is None)


def _leads_to_everyone(way: Way, sight: Sight) -> bool:
    """A required reference does, if every row that it can lead to is seen."""
    is_required = way.back is None and not way.onward.column.nullable
    target = way.onward.target
    return is_required and target is not MEMBERSHIPS and sees_all(target, sight)


def _is_below(table: Table, other: Table, seen: set[Table]) -> bool:
    """Say whether the table is the other one, or its rows are deleted with the other's."""
    above = {each.target for each in references.of(table) if each.cascades} - seen
    return table is other or any(_is_below(each, other, seen | above) for each in above)


def _way_named(table: Table, name: str) -> Way:
    for reference in references.of(table):
        if reference.column.name in (name, f"{name}_id"):
            return Way(reference)
    related = inspect(references.model_of(table)).relationships.get(name)
    if related is None or not isinstance(related.secondary, Table):
        raise _fault(table, f"{name!r} is no reference of this model, nor a list of them.")
    halves = references.of(related.secondary)
    onward = next(each for each in halves if each.target is related.target)
    return Way(onward, back=next(each for each in halves if each.target is table))


def _refuse_circle(table: Table, path: list[Table]) -> None:
    if table in path:
        names = " → ".join(each.name for each in [*path, table])
        raise _fault(table, f"It leads in a circle: {names}. Take one of those references out.")
    for reference in [*parents_of(table), *(way.onward for way in ways_of(table))]:
        _refuse_circle(reference.target, [*path, table])


def _fault(table: Table, advice: str) -> DeclarationError:
    model = references.model_of(table)
    return DeclarationError(f"{model.__name__}.__visible_to__ cannot be used. {advice}")
