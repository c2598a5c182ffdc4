"""Writes the ZIP of an export: the organization's tables as JSON, without secrets, and its files.

Rows are read in batches and files in pieces, so this needs little memory however large it is.
"""

import json
from base64 import b64encode
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, time
from enum import Enum
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from sqlalchemy import Column, Connection, RowMapping, Select, Table, func, select

from app.domain import files, outbox
from app.domain.organizations import snapshots
from app.models import Base, Membership, User, now, references
from app.models.erasures import can_be_in_trash, is_unmarked
from app.models.secret_columns import is_secret
from app.models.trash import DisplacedValue
from app.tenancy import current_organization_id, organization_in_scope

BYTES_FOR_A_ROW = 5000  # in the progress, one row counts as much work as this many bytes of a file


def write(file: IO[bytes]) -> None:
    """Write the archive of the organization in scope, and report the progress to the outbox."""
    queries = _queries()
    with ZipFile(file, "w", ZIP_DEFLATED) as archive:
        with snapshots.snapshot() as connection:
            progress = _Progress(_total_work(connection, queries.values()))
            for name, query in queries.items():
                with archive.open(f"{name}.json", "w", force_zip64=True) as entry:
                    _write_rows(entry, connection.execute(query).mappings(), progress)
        left_out = {"secret_columns": _names_of_secret_columns()}
        archive.writestr("left-out.json", json.dumps(left_out, indent=2))
        _write_files(archive, progress)


class _Progress:
    def __init__(self, total: int) -> None:
        self.total = total
        self.done = 0

    def add(self, work: int) -> None:
        self.done += work
        # It stops short of 100%, since the finished archive has yet to be saved.
        outbox.report_progress(min(self.done, self.total * 0.99), self.total)


def _total_work(connection: Connection, queries: Iterable[Select[Any]]) -> int:
    rows = 0
    for query in queries:
        rows += connection.execute(select(func.count()).select_from(query.subquery())).scalar_one()
    return rows * BYTES_FOR_A_ROW + organization_in_scope().storage_bytes


def _queries() -> dict[str, Select[Any]]:
    """Map the path of each JSON file to the query for its rows. Deleted rows are kept apart."""
    organization_id = current_organization_id()
    organizations = Base.metadata.tables["organizations"]
    members = select(User.id, User.name, User.email).join(Membership)
    queries: dict[str, Any] = {
        "tables/organizations": select(*_open_columns(organizations)).filter_by(id=organization_id),
        "tables/users": members.where(Membership.organization_id == organization_id),
    }
    for table in snapshots.tables():
        rows = snapshots.own_rows(table).with_only_columns(*_open_columns(table))
        if table.name == DisplacedValue.__tablename__:
            rows = rows.where(table.c.place.not_in(_names_of_secret_columns()))
        if can_be_in_trash(table):
            is_live = is_unmarked(references.model_of(table))
            queries[f"trash/{table.name}"] = rows.where(~is_live)
            rows = rows.where(is_live)
        queries[f"tables/{table.name}"] = rows
    return queries


def _open_columns(table: Table) -> list[Column[Any]]:
    return [column for column in table.columns if not is_secret(column)]


def _names_of_secret_columns() -> list[str]:
    names = []
    for table in snapshots.tables():
        names += [f"{table.name}.{column.name}" for column in table.columns if is_secret(column)]
    return names


def _write_rows(entry: IO[bytes], rows: Iterable[RowMapping], progress: _Progress) -> None:
    """Write a JSON array, with one row on each line."""
    entry.write(b"[")
    separator = "\n"
    for row in rows:
        text = json.dumps(dict(row), default=_as_json, ensure_ascii=False)
        entry.write(f"{separator}{text}".encode())
        separator = ",\n"
        progress.add(BYTES_FOR_A_ROW)
    entry.write(b"\n]\n")


def _as_json(value: object) -> object:
    match value:
        case date() | time():
            return value.isoformat()
        case bytes():
            return b64encode(value).decode()
        case Enum():
            return value.name
    return str(value)


def _write_files(archive: ZipFile, progress: _Progress) -> None:
    names = files.export_names()
    for path, _size in files.every():
        with suppress(FileNotFoundError):  # it has been deleted since it was listed
            chunks, _size = files.read(path)
            # An entry with its own ZipInfo is not compressed. Most uploads are so already.
            info = ZipInfo(f"files/{names.get(path, path)}", date_time=now().timetuple()[:6])
            with archive.open(info, "w", force_zip64=True) as entry:
                for chunk in chunks:
                    entry.write(chunk)
                    progress.add(len(chunk))
