"""Asks the declarations the other way round: who sees this row?"""

from typing import Any
from uuid import UUID

from flask import current_app
from sqlalchemy import (
    ColumnElement,
    Select,
    Table,
    Uuid,
    and_,
    exists,
    false,
    literal,
    literal_column,
    or_,
    select,
)
from sqlalchemy.orm import aliased

from app.models import CustomRole, Membership, TenantModel, db, references
from app.models.erasures import including_deleted
from app.models.readers import including_hidden, may_be_hidden
from app.tenancy.access import admits
from app.tenancy.actors import find_role, role_from
from app.tenancy.permissions import BUILT_IN_ROLES, VIEWER, Role
from app.tenancy.visibility import tables
from app.tenancy.visibility.conditions import Conditions, Row

# This names the outer query's column from any depth. A column object would add its table to each
# subquery that a declaration's condition makes.
_MEMBER_ID = literal_column("candidates.id", Uuid())


def is_seen(model: type[TenantModel], row_id: UUID) -> bool:
    """Ask the database whether the present reader sees this row."""
    return db.session.scalar(select(model.id).where(model.id == row_id)) is not None


def is_hidden(model: type[TenantModel], row_id: UUID) -> bool:
    """Say whether there is such a row, which the present reader does not see."""
    if not may_be_hidden(references.table_of(model)) or is_seen(model, row_id):
        return False
    with including_hidden():
        return is_seen(model, row_id)


def ids_of_those_who_see(row: TenantModel) -> Select[UUID]:
    """Select the ids of the memberships that see the row, and may open its page if it has one."""
    table = references.table_of(type(row))
    page = current_app.view_functions.get(f"{table.name}.show")
    candidate = aliased(Membership, name="candidates")
    cases = [
        and_(candidate.role == role.name, _is_seen_with(role, table, row.id, _MEMBER_ID))
        for role in _roles_in_use()
        if page is None or admits(page, role)
    ]
    return select(candidate.id).where(or_(false(), *cases))


def is_seen_by_user(user_id: UUID | None, table: Table, row_id: UUID) -> bool:
    """Say whether a user sees a row, even in the trash. One who has left counts as a viewer."""
    if not (tables.is_private(table) or tables.is_resource(table)):
        return True
    role = (find_role("user", user_id) if user_id else None) or BUILT_IN_ROLES[VIEWER]
    if tables.sees_all(table, tables.sight_of(role)):
        return True
    with including_hidden(), including_deleted():
        member_id = db.session.scalar(select(Membership.id).filter_by(user_id=user_id))
        is_seen_by_them = _is_seen_with(role, table, row_id, literal(member_id, Uuid()))
        return bool(db.session.scalar(select(is_seen_by_them)))


def _is_seen_with(role: Role, table: Table, row_id: UUID, member_id: Any) -> ColumnElement[bool]:
    stored = Row.of_table(table)
    is_seen_by_member = Conditions(tables.sight_of(role), member_id).is_seen(stored)
    source: Any = stored.plain
    found = exists().select_from(source).where(stored["id"] == row_id, is_seen_by_member)
    return found.correlate_except(source)


def _roles_in_use() -> list[Role]:
    with including_hidden():
        names = db.session.scalars(select(Membership.role).distinct().order_by(Membership.role))
        ticked = dict(db.session.execute(select(CustomRole.name, CustomRole.permissions)).all())
        return [role_from(name, ticked.get(name)) for name in names]
