"""SQLAlchemy's guard: it holds each statement to the scope, and refuses to save a foreign row.

A statement on a tenant table gets a condition on `organization_id`, although the database filters
that table too. The database does not filter the global tables, since every scope shares them. So a
statement that does not name its rows there is held to the organization in scope and its members.
"""

from typing import Any
from uuid import UUID
from weakref import WeakKeyDictionary, WeakSet

from sqlalchemy import ColumnElement, Engine, Executable, Uuid, bindparam, event, inspect, select
from sqlalchemy.orm import ORMExecuteState, Session, with_loader_criteria
from sqlalchemy.sql.base import ExecutableOption
from sqlalchemy.sql.lambdas import StatementLambdaElement
from sqlalchemy.sql.visitors import replacement_traverse

from app.models import Base, Membership, TenantModel
from app.models.criteria import Criteria
from app.models.readers import current_reader
from app.models.tenant import IsolationError, active_scope, current_organization_id
from app.tenancy.global_tables import Owner, owner_of
from app.tenancy.named_rows import Unnamed, find_unnamed

# One option serves every organization, because it asks for the scope when its statement runs.
_ID_IN_SCOPE = bindparam("in_scope", callable_=current_organization_id, type_=Uuid())
TENANT_FILTER = Criteria(lambda model: model.organization_id == _ID_IN_SCOPE)


def _id_of_guest() -> UUID | None:
    """Return the reader's membership if they are a guest, to whom nobody else is a member."""
    reader = current_reader()
    if reader is None or not reader.sight.is_guest:
        return None
    return reader.member_id or UUID(int=0)


_GUEST_ID = bindparam("reading_guest", callable_=_id_of_guest, type_=Uuid())
_MEMBERSHIPS = Membership.__table__.alias("members_in_scope")
_MEMBER_IDS = select(_MEMBERSHIPS.c.user_id).where(
    _MEMBERSHIPS.c.organization_id == _ID_IN_SCOPE,
    _GUEST_ID.is_(None) | (_MEMBERSHIPS.c.id == _GUEST_ID),
)

# A statement that is built once and run often is filtered only once.
_filtered_statements: WeakKeyDictionary[Executable, Executable] = WeakKeyDictionary()
_need_no_filter: WeakSet[Executable] = WeakSet()  # such as the INSERTs of a flush


def install(engine: Engine) -> None:
    event.listen(engine, "before_execute", _filter_on_connection, retval=True)


@event.listens_for(Session, "do_orm_execute")
def _filter_in_session(execution: ORMExecuteState) -> None:
    if not isinstance(active_scope.get(), UUID):
        return
    statement = execution.statement
    filtered = _filtered_statements.get(statement)
    if filtered is None:
        filtered = statement if _goes_by_key(execution) else _filter_global_tables(statement)
        if TENANT_FILTER.is_missing_from(execution):
            filtered = filtered.options(*TENANT_FILTER.options)
            _filtered_statements[statement] = filtered
    execution.statement = filtered
    execution.update_execution_options(is_filtered=True)


def _goes_by_key(execution: ORMExecuteState) -> bool:
    """Say whether SQLAlchemy itself names the rows, as in a lazy load or an update by ids."""
    is_update_by_ids = execution.is_update and execution.is_executemany
    return is_update_by_ids or execution.is_relationship_load or execution.is_column_load


def _filter_on_connection(
    connection: object, statement: Any, many: object, one: object, options: dict[str, object]
) -> tuple[Any, object, object]:
    """Filter a statement that has not come through `Session.execute`."""
    is_query = getattr(statement, "is_select", False) or getattr(statement, "is_dml", False)
    if not is_query or "is_filtered" in options or statement in _need_no_filter:
        return statement, many, one
    if not isinstance(active_scope.get(), UUID):
        return statement, many, one
    filtered = _filter_global_tables(statement)
    if filtered is statement:
        _need_no_filter.add(statement)
    return filtered, many, one


@event.listens_for(Session, "before_flush")
def _refuse_foreign_rows(session: Session, *_: object) -> None:
    scope = active_scope.get()
    if not isinstance(scope, UUID):
        return
    for row in (*session.new, *session.dirty, *session.deleted):
        if not isinstance(row, TenantModel):
            continue
        old_and_new_owners = inspect(row).attrs.organization_id.history.sum()
        if any(owner not in (scope, None) for owner in old_and_new_owners):
            raise IsolationError(
                f"This {type(row).__name__} belongs to an organization that is not in scope. "
                "Leave organization_id alone: the scope fills it in."
            )


def _filter_global_tables(statement: Any) -> Any:
    query = statement
    if isinstance(statement, StatementLambdaElement):
        (query,) = statement.get_children()  # the statement that the lambda builds
    places = find_unnamed(query)
    if not places:
        return statement
    filtered = _add_conditions(query, places)
    # Loader criteria reach where a WHERE cannot: into the ON of an outer join, and `aliased()`.
    tables = {place.table for place in places if place.is_optional or place.query is not query}
    for table in sorted(tables):
        filtered = _add_loader_criteria(filtered, table)
    return filtered


def _add_conditions(query: Any, places: list[Unnamed]) -> Any:
    """Return a copy of the query with a WHERE for each place, in its subqueries too."""
    own_places = [place for place in places if place.query is query]
    inner_places = [place for place in places if place.query is not query]

    # This makes a plain copy. A clone would refer to its original, and keep it in the cache.
    filtered = query.options()
    for place in own_places:
        filtered = filtered.where(_condition_for(place))
    if not inner_places:
        return filtered

    def replace_subquery(element: Any, **_: Any) -> Any:
        if isinstance(element, ExecutableOption):  # some options cannot be copied
            return element
        if any(element is place.query for place in inner_places):
            return _add_conditions(element, inner_places)
        return None

    return replacement_traverse(filtered, {}, replace_subquery)


def _condition_for(place: Unnamed) -> ColumnElement[bool]:
    owner = _require_owner(place.table)
    if owner.column not in place.source.c:
        raise IsolationError(f"To be filtered, table('{place.table}') needs its '{owner.column}'.")
    column = place.source.c[owner.column]
    condition = _is_in_scope(owner, column)
    if place.is_optional:  # keep the rows for which the outer join has found nothing
        key = next(iter(place.source.primary_key), column)
        condition |= key.is_(None)
    return condition


def _add_loader_criteria(query: Any, table_name: str) -> Any:
    owner = _require_owner(table_name)
    table = Base.metadata.tables[table_name]
    for mapper in Base.registry.mappers:
        if mapper.local_table is table and not mapper.inherits:
            attribute = mapper.get_property_by_column(table.c[owner.column]).class_attribute
            criteria = with_loader_criteria(
                mapper.class_,
                _is_in_scope(owner, attribute),
                include_aliases=True,
                propagate_to_loaders=False,
            )
            query = query.options(criteria)
    return query


def _require_owner(table: str) -> Owner:
    owner = owner_of(table)
    if owner is None:
        raise IsolationError(
            f"The rows of '{table}' belong to no organization, and this statement would reach any "
            "of them. Name the rows by their ids. If the work really spans organizations, wrap it "
            'in `with across_organizations("why"):`.'
        )
    return owner


def _is_in_scope(owner: Owner, column: ColumnElement[Any] | Any) -> ColumnElement[bool]:
    return column.in_(_MEMBER_IDS) if owner.is_user else column == _ID_IN_SCOPE
