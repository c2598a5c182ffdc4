"""Points out to SQLAlchemy each model of a statement that it would overlook.

The ORM's guards are loader criteria, which reach only the models that SQLAlchemy notices. It misses
one that appears only inside such a function as `sum(...).filter(...)`, and would then count hidden
and trashed rows. It does notice a model in a plain condition, so we add one that is always true.
"""

from collections.abc import Iterable, Iterator
from typing import Any
from uuid import UUID

from sqlalchemy import (
    Alias,
    BindParameter,
    ColumnClause,
    Delete,
    Join,
    Select,
    Table,
    Update,
    event,
    inspect,
    null,
    select,
)
from sqlalchemy.orm import ORMExecuteState, Session
from sqlalchemy.sql.base import ExecutableOption
from sqlalchemy.sql.expression import ColumnElement
from sqlalchemy.sql.visitors import iterate, replacement_traverse

from app.models import TenantModel
from app.models.readers import may_be_hidden
from app.models.tenant import IsolationError, active_scope

Models = list[Any]  # each is a tenant model, or an alias of one


@event.listens_for(Session, "do_orm_execute")
def _point_out_models(execution: ORMExecuteState) -> None:
    if execution.is_relationship_load or execution.is_column_load:
        return
    if not isinstance(active_scope.get(), UUID) or not any(_overlooked_in(execution.statement)):
        return
    execution.statement = _with_conditions(execution.statement)
    for model in _overlooked_in(execution.statement):
        if may_be_hidden(inspect(model).mapper.local_table):
            raise IsolationError(
                f"This statement could read a hidden {inspect(model).class_.__name__}. Name the "
                "model in select_from(), and write a join as select(...).outerjoin(...)."
            )


def _with_conditions(query: Any) -> Any:
    def replace(element: Any, **_options: Any) -> Any:
        if isinstance(element, ExecutableOption):  # some options cannot be copied
            return element
        is_inner = element is not query and isinstance(element, Select)
        return _with_conditions(element) if is_inner and any(_overlooked_in(element)) else None

    changed: Any = replacement_traverse(query, {}, replace)
    for model in _overlooked_by(changed):
        if not isinstance(
            changed, Select
        ):  # an UPDATE or a DELETE gets criteria only in a subquery
            changed = changed.where(model.id.in_(select(model.id).correlate(None)))
        elif model not in _optional_in(changed):  # a condition would undo the outer join
            changed = changed.where(model.id.is_(None).is_not(None))
    return changed


def _overlooked_in(statement: Any) -> Iterator[Any]:
    """Yield the models that the statement overlooks, or any query inside it."""
    waiting = [statement]
    while waiting:
        part = waiting.pop()
        if isinstance(part, Select | Update | Delete):
            yield from _overlooked_by(part)
        if not isinstance(part, ColumnClause | Table | BindParameter):
            waiting += part.get_children()


def _overlooked_by(query: Any) -> Models:
    if isinstance(query, Update | Delete):
        return _second_tables_of(query)
    if not isinstance(query, Select) or _is_plain(query):
        return []
    joined = [side for join in _joins_of(query) for side in (join.left, join.right)]
    functions = [each for each in query.selected_columns if not isinstance(each, ColumnClause)]
    used = _models_in([*functions, *joined, query.whereclause])
    if not used:
        return []
    # SQLAlchemy cannot describe the `SELECT *` of an `exists()`.
    is_star = "*" in query.selected_columns.keys()  # noqa: SIM118 (`in` takes columns too)
    columns = (query.with_only_columns(null()) if is_star else query).column_descriptions
    if not any("entity" in each for each in columns):  # it does not count as an ORM query at all
        return used
    in_conditions = _models_in([query.whereclause], in_functions=False)
    noticed = [*in_conditions, *(each["entity"] for each in columns)]
    return [model for model in used if model not in noticed]


def _is_plain(query: Select[Any]) -> bool:
    """Recognize the usual case quickly: it has no model but the one that it selects first."""
    parts = list(query.get_children())
    if any(isinstance(each, Join) for each in parts):
        return False
    first = [each for each in parts[:1] if isinstance(each, ColumnClause | Table | Alias)]
    return _models_in(parts) == _models_in(first)


def _second_tables_of(write: Update | Delete) -> Models:
    """Return the other models that the write reads, but for those that have their condition."""
    parts = list(write.get_children())
    subqueries = [each for each in iterate(write.whereclause) if isinstance(each, Select)]
    own = _models_in([write.table])
    held = [
        each
        for query in subqueries
        if _is_only_ids(query)
        for each in _models_in(query.selected_columns)
    ]
    return [model for model in _models_in(parts) if model not in (*own, *held)]


def _is_only_ids(query: Select[Any]) -> bool:
    return query.whereclause is None and query.selected_columns.keys() == ["id"]


def _joins_of(query: Select[Any]) -> list[Join]:
    """Return the joins that have been made by `join()`, and not by the query's own methods."""
    joins = [each for each in query.get_children() if isinstance(each, Join)]
    for join in joins:  # which grows meanwhile
        joins += [side for side in (join.left, join.right) if isinstance(side, Join)]
    return joins


def _optional_in(query: Select[Any]) -> Models:
    return _models_in(join.right for join in _joins_of(query) if join.isouter or join.full)


def _models_in(parts: Iterable[Any], in_functions: bool = True) -> Models:
    """Return the models of these expressions or tables, without those of their subqueries."""
    found = []
    waiting = list(parts)
    while waiting:
        part = waiting.pop()
        if isinstance(part, ColumnClause | Table | Alias):
            owner = getattr(part, "entity_namespace", None)
            mapped = inspect(owner, raiseerr=False)
            if issubclass(getattr(mapped, "class_", object), TenantModel) and owner not in found:
                found.append(owner)
        elif isinstance(part, ColumnElement) or (in_functions and hasattr(part, "clauses")):
            waiting += part.get_children()
    return found
