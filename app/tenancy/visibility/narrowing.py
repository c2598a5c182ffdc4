"""Speeds up a list for someone who sees few of its rows. It has no say in what they see.

The guard asks of each row whether it is seen, which suits a page about one row. To count a few rows
among many it would have to ask them all. So a list starts from the reader, and follows the indexes.
"""

from typing import Any, TypeVar

from sqlalchemy import Select, Table, func, inspect, select, union_all

from app.models import db
from app.models.readers import Reader, current_reader
from app.models.tenant import current_organization_id
from app.models.visibility import declaration_of
from app.tenancy.visibility import tables
from app.tenancy.visibility.conditions import SHARES, Row
from app.tenancy.visibility.guard import MEMBER_ID

Query = TypeVar("Query", bound=Select[Any])

MAX_CANDIDATES = 10_000  # whoever sees more than these finds a page's worth soon enough


def narrowed(query: Query) -> Query:
    """Return a query for the same rows, which reads only those that the reader might see."""
    model = query.column_descriptions[0]["entity"]
    table = inspect(model).local_table
    reader = current_reader()
    # A row in hand is seen although no index leads to it.
    candidates = _candidates(table, reader) if reader and not reader.in_hand else None
    if not candidates:
        return query
    ids = union_all(*candidates)
    some = select(ids.subquery()).limit(MAX_CANDIDATES + 1).subquery()
    if db.session.execute(select(func.count()).select_from(some)).scalar_one() > MAX_CANDIDATES:
        return query
    return query.where(model.id.in_(ids))


def _candidates(table: Table, reader: Reader) -> list[Select[Any]] | None:
    """Return queries that together find every row that is seen, or None if that may be any row."""
    if table not in reader.tables or table is tables.MEMBERSHIPS or tables.is_about_a_row(table):
        return None
    parents = [each for each in tables.parents_of(table) if each.target in reader.tables]
    found: list[Select[Any]] = []
    if tables.needs_a_way(table, reader.sight):
        ways = tables.ways_of(table)
        found += _by_conditions(table, reader)
    elif parents and not parents[0].column.nullable:
        ways = [tables.Way(parents[0])]
    elif reader.sight.is_guest and not tables.parents_of(table):
        ways = []
    else:
        return None
    for way in ways:
        query = _by_way(way, reader)
        if query is None:
            return None
        found.append(query)
    if reader.sight.is_guest:
        share = Row.of_table(SHARES)
        found.append(_select(share, "row_id", share["member_id"] == MEMBER_ID))
    return found


def _by_conditions(table: Table, reader: Reader) -> list[Select[Any]]:
    declared = declaration_of(table)
    if declared is None or reader.sight.is_guest:
        return []
    row = Row.of_table(table)
    return [_select(row, "id", row.meets(each, MEMBER_ID)) for each in declared.conditions]


def _by_way(way: tables.Way, reader: Reader) -> Select[Any] | None:
    row = Row.of_table(way.onward.table)
    target_id = row[way.onward.column.name]
    if way.onward.target is tables.MEMBERSHIPS:
        found = _select(row, "id", target_id == MEMBER_ID)
    elif targets := _candidates(way.onward.target, reader):
        found = _select(row, "id", target_id.in_(union_all(*targets)))
    else:
        return None
    if way.back is None:
        return found
    # In one step, SQLite would read all of the pairs, from the index that has both of their halves.
    pair = Row.of_table(way.back.table)
    return _select(pair, way.back.column.name, pair["id"].in_(found))


def _select(row: Row, column: str, condition: Any) -> Select[Any]:
    in_organization = row["organization_id"] == current_organization_id()
    return select(row[column].label("id")).where(in_organization, condition).correlate(None)
