"""Keeps uploaded files that rows refer to, and removes each once no row refers to it any more.

Whenever a row that might hold a file is deleted or is given another file, a task is queued that
looks for the organization's unused files. docs/forms.md shows how a model gets a file.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from io import SEEK_END
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple
from uuid import UUID, uuid4

from sqlalchemy import Column, TextClause, delete, event, exists, inspect, select
from sqlalchemy.orm import ORMExecuteState, Session, SessionTransaction

from app.domain import files, outbox, samples
from app.domain.errors import Refusal
from app.domain.operations import give_way, transaction
from app.domain.text import fit
from app.i18n import _
from app.models import Base, db
from app.models.erasures import has_trash
from app.models.stored_files import StoredFile
from app.models.visibility import tables_about_rows

MAX_MB = 25
MAX_NAME_LENGTH = 200
BATCH = 200
RAW_DELETE = re.compile(r'delete\s+from\s+"?(\w+)')

_SWEEPS_QUEUED = "stored_file_sweeps"  # a key of `session.info`


def store(filename: str, stream: IO[bytes], max_mb: int = MAX_MB) -> StoredFile:
    """Save an upload. Call this before the transaction, and give the result to a row.

    If no row takes it, the file is removed within an hour.
    """
    name = clean_filename(filename) or "file"
    size = stream.seek(0, SEEK_END)
    if size > max_mb * files.MB:
        message = _("%(name)s is over the limit of %(limit)s MB.", name=name, limit=max_mb)
        raise Refusal(message, "file")
    stream.seek(0)
    stored = StoredFile(id=uuid4(), name=name, byte_size=size)
    with files.provisional(_folder(stored.id)) as keep:
        files.save(_path(stored.id), stream)
    inspect(stored).info["keep"] = keep  # to be called when the row is flushed
    return stored


def clean_filename(filename: str) -> str:
    """Return an upload's name without its folders, cut to length but with its extension."""
    path = PurePosixPath(fit(filename, 1000).replace("\\", "/"))
    extension = path.suffix[:20]
    return path.stem[: MAX_NAME_LENGTH - len(extension)] + extension


def read(stored: StoredFile) -> tuple[Iterator[bytes], int]:
    """Return the file's contents in pieces, and its size."""
    return files.read(_path(stored.id))


def are_used() -> bool:
    """Say whether any model refers to a stored file."""
    return bool(_holders().columns)


@outbox.task("stored_files.sweep", atomic=False, sees_everything="it removes what no row holds")
def sweep() -> None:
    """Remove the organization's files that no row refers to.

    If no model holds files any more, as after `flask remove`, that is all of them.
    """
    unused = select(StoredFile.id).limit(BATCH)
    for column in _holders().columns:
        unused = unused.where(~exists().where(column == StoredFile.id))
    while ids := db.session.scalars(unused).all():
        with transaction():
            db.session.execute(delete(StoredFile).where(StoredFile.id.in_(ids)))
            for file_id in ids:
                files.remove_folder.enqueue(_folder(file_id))
        if len(ids) == BATCH:
            give_way()


@files.names_in_export
def _names_in_export() -> Iterator[tuple[str, str]]:
    for file_id, name in db.session.execute(select(StoredFile.id, StoredFile.name)):
        yield _path(file_id), f"{_folder(file_id)}/{files.safe_filename(name)}"


@samples.adjust(StoredFile)
def _give_the_sample_a_file(values: samples.Values, source: samples.Samples) -> None:
    if are_used():
        content = source.text().encode()
        files.save(_path(values["id"]), content)
        values["byte_size"] = len(content)


@event.listens_for(Session, "before_flush")
def _watch_rows(session: Session, *_more: object) -> None:
    """Keep the files whose rows are being added, and queue a sweep if a row gives one up."""
    if not are_used():
        return
    for row in list(session.new):
        if isinstance(row, StoredFile) and "keep" in inspect(row).info:
            keep = inspect(row).info.pop("keep")
            keep()
    tables = _holders().tables
    for row in [*session.deleted, *session.dirty]:
        may_hold_a_file = getattr(row, "__tablename__", None) in tables
        if may_hold_a_file and (row in session.deleted or _has_changed_a_file(row)):
            _sweep_soon(session, getattr(row, "organization_id", None))
    for row in session.deleted:
        if has_trash(row.__table__) and _has_files_about_it(session, row):
            _sweep_soon(session, row.organization_id)


@event.listens_for(Session, "do_orm_execute")
def _watch_statements(execution: ORMExecuteState) -> None:
    """Queue a sweep after a bulk or raw DELETE that may free a file."""
    statement: Any = execution.statement
    if execution.is_delete:
        tables = {statement.table.name}
    elif isinstance(statement, TextClause):
        tables = set(RAW_DELETE.findall(statement.text.lower()))
    else:
        return
    if tables & _holders().tables:
        _sweep_soon(execution.session, outbox.present_scope())


@event.listens_for(Session, "after_transaction_end")
def _forget_queued_sweeps(session: Session, ended: SessionTransaction) -> None:
    if ended.parent is None or ended.nested:
        session.info.pop(_SWEEPS_QUEUED, None)


def _has_files_about_it(session: Session, row: Any) -> bool:
    """Say whether an `AboutRow` that may hold a file goes with it. Others wait for the job."""
    holders = [table for table in tables_about_rows() if table.name in _holders().tables]
    about_it = {"organization_id": row.organization_id, "row_id": row.id}
    queries = [select(table.c.id).filter_by(**about_it).limit(1) for table in holders]
    return any(session.connection().scalar(query) for query in queries)


def _has_changed_a_file(row: Any) -> bool:
    """Say whether the row has been given another file, as an object or by its id."""
    state = inspect(row)
    for relationship in state.mapper.relationships:
        if relationship.mapper.class_ is not StoredFile:
            continue
        names = [relationship.key, *(column.key for column in relationship.local_columns)]
        for name in names:
            if name in state.attrs and state.attrs[name].history.has_changes():
                return True
    return False


def _sweep_soon(session: Session, organization_id: UUID | None) -> None:
    """Queue a sweep, at most one for an organization in a transaction."""
    queued = session.info.setdefault(_SWEEPS_QUEUED, set())
    if organization_id and organization_id not in queued:
        queued.add(organization_id)
        task = sweep.enqueue()
        task.scope = organization_id


class _Holders(NamedTuple):
    columns: list[Column[Any]]  # the columns that refer to a stored file
    tables: set[str]  # their tables, and every table from which a delete cascades to one of those


def _holders() -> _Holders:
    return _find_holders(len(Base.metadata.tables))


@lru_cache(maxsize=1)
def _find_holders(number_of_tables: int) -> _Holders:
    """The argument is only the cache's key, so that a model which is declared later counts too."""
    keys = [key for table in Base.metadata.tables.values() for key in table.foreign_keys]
    columns = [key.parent for key in keys if key.column is StoredFile.__table__.c.id]
    tables = {column.table.name for column in columns}
    unvisited = list(tables)
    while unvisited:
        child = unvisited.pop()
        for key in keys:
            parent = key.column.table.name
            if key.ondelete and key.parent.table.name == child and parent not in tables:
                tables.add(parent)
                unvisited.append(parent)
    tables.discard("organizations")  # a purge removes all of its files anyway
    return _Holders(columns, tables)


def _folder(file_id: UUID) -> str:
    return f"stored/{file_id}"


def _path(file_id: UUID) -> str:
    return f"{_folder(file_id)}/file"
