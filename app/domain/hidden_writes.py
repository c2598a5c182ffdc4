"""Keeps an ORM write from reaching a hidden row by a way that no WHERE covers.

app/domain/deleting/guard.py does the same for the rows that the session saves.
"""

import re
from typing import Any
from uuid import UUID

from sqlalchemy import BindParameter, Delete, event, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import ORMExecuteState, Session
from sqlalchemy.sql.visitors import iterate

from app.domain.deleting import hidden
from app.domain.deleting.effects import AffectedRows
from app.domain.errors import Refusal
from app.domain.operations import BATCH
from app.i18n import _
from app.models import TenantModel, references
from app.models.base import writing_unwatched
from app.models.readers import current_reader, may_be_hidden
from app.tenancy import IsolationError, visibility


@event.listens_for(Session, "do_orm_execute")
def _check_statement(execution: ORMExecuteState) -> None:
    mapper = execution.bind_mapper if execution.is_insert or execution.is_update else None
    if current_reader() is None or mapper is None or not issubclass(mapper.class_, TenantModel):
        return
    table = references.table_of(mapper.class_)
    if may_be_hidden(table) and isinstance(execution.statement, sqlite.Insert | postgresql.Insert):
        raise IsolationError(
            f"An upsert on '{table.name}' could change a row that is hidden from this reader. Look "
            'the row up and save it, or write `with seeing_everything("why"):`.'
        )
    for reference in references.of(table):
        if may_be_hidden(reference.target):
            target = references.model_of(reference.target)
            if _names_a_hidden_row(execution, reference.column.key, target):
                raise Refusal(_("Choose one from the list."), reference.column.key)


@event.listens_for(Session, "do_orm_execute")
def _check_delete(execution: ORMExecuteState) -> None:
    """The database would take the hidden rows below along."""
    statement = execution.statement
    mapper = execution.bind_mapper
    if not (isinstance(statement, Delete) and mapper and issubclass(mapper.class_, TenantModel)):
        return
    table = references.table_of(mapper.class_)
    if current_reader() and any(may_be_hidden(each.table) for each in references.to(table)):
        doomed = select(mapper.class_.id)
        if statement.whereclause is not None:
            doomed = doomed.where(statement.whereclause)
        ids = execution.session.scalars(doomed, execution.parameters).all()
        for start in range(0, len(ids), BATCH):
            hidden.refuse_if_in_the_way(AffectedRows(table, ids[start : start + BATCH]))


@writing_unwatched.connect
def _refuse_old_bulk_methods(_sender: object) -> None:
    if current_reader():
        raise IsolationError(
            "The session's bulk_ methods could reach a row that is hidden from this reader. Use "
            "db.session.execute(insert(Model), rows), or the same with update()."
        )


def _names_a_hidden_row(execution: ORMExecuteState, column: str, target: type[TenantModel]) -> bool:
    statement: Any = execution.statement
    given = execution.parameters
    if not given:
        rows = [statement.compile().params]
    else:
        rows = given if isinstance(given, list) else [given]
        # Such a statement cannot be compiled by itself, so any id in it may be this column's.
        fixed = [each.value for each in iterate(statement) if isinstance(each, BindParameter)]
        if any(isinstance(each, UUID) and visibility.is_hidden(target, each) for each in fixed):
            return True
    # A statement with several rows of VALUES numbers them, as in project_id_m0.
    name = re.compile(rf"{column}(_m\d+)?")
    ids = {value for row in rows for key, value in row.items() if name.fullmatch(key) and value}
    return not all(visibility.is_seen(target, target_id) for target_id in ids)
