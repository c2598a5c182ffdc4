"""Works out what deleting a row would do to other rows, before anything changes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Select, Table, func, select, union

from app.domain import locked_rows
from app.domain.deleting import links, locked
from app.domain.errors import Refusal
from app.domain.text import humanize
from app.i18n import _, english_or
from app.models import TenantModel, db, references
from app.models.references import Reference

Ids = Select[Any]  # a query for one column, named id


class Tally(NamedTuple):
    label: str  # such as "Tickets"
    rows: int


@dataclass(frozen=True)
class Effects:
    going: list[Tally]  # rows that are deleted with it
    changing: list[Tally]  # rows that stay, and lose a reference or an entry of a list
    preventing: list[Tally]  # rows that stay and require it, so that it cannot be deleted
    locked: list[Tally]  # locked rows that would go or change, which prevents it too
    lock: locked_rows.Lock | None  # the row's own


def effects_of(row: TenantModel) -> Effects:
    """Count the rows of each table that deleting this row would affect."""
    affected = AffectedRows(row)
    going = []
    for table, ids in affected.deleted.items():
        if not links.is_link_table(table):
            others = ids.where(ids.selected_columns.id != row.id)
            going.append((table, others))
    changing = list(affected.list_holders())
    preventing = []
    for reference, ids in affected.remaining_references():
        if reference.column.nullable:
            changing.append((reference.table, ids))
        else:
            preventing.append((reference.table, ids))
    return Effects(
        going=_tallies(going),
        changing=_tallies(changing),
        preventing=_tallies(preventing),
        locked=_tallies(list(locked.locked_among(affected))),
        lock=locked_rows.lock_of(row),
    )


def refuse_if_required(row: TenantModel) -> None:
    """Raise a `Refusal` if a row that would stay has a required reference to one that would go."""
    for reference, ids in AffectedRows(row).remaining_references():
        if not reference.column.nullable and _count(reference.table, ids):
            raise still_required(row, reference.table)


def still_required(row: TenantModel, by: Table) -> Refusal:
    """Return the refusal to delete a row that rows of another table require."""
    # A catalogue knows the table's name only as a heading, such as "Orders".
    others = english_or(by.name.replace("_", " "), humanize(by.name))
    message = _(
        "%(name)s still has %(others)s. Move or delete those first.", name=str(row), others=others
    )
    return Refusal(message)


class AffectedRows:
    """Builds the queries for the ids of the rows that one delete affects. It runs none of them.

    `deleted` has a query for each table that loses rows, the row's own table included.
    """

    def __init__(self, row: TenantModel) -> None:
        self.row = row
        table = references.table_of(type(row))
        own_id = self._ids_where(table, "id", [row.id])
        self.deleted = _unite_by_table(self._follow_cascades(table, own_id, set()))

    def remaining_references(self) -> Iterator[tuple[Reference, Ids]]:
        """Yield each reference that does not cascade, with the rows that stay and hold it."""
        for table, ids in self.deleted.items():
            for reference in references.to(table):
                if not reference.cascades:
                    referrers = self._ids_where(reference.table, reference.column.name, ids)
                    yield reference, self._without_deleted(reference.table, referrers)

    def list_holders(self) -> Iterator[tuple[Table, Ids]]:
        """Yield the rows that stay, and have a deleted row in a many-to-many list."""
        for table, ids in self.deleted.items():
            for reference in references.to(table):
                for held in links.lists_through(reference):
                    holders = self._ids_where(
                        reference.table, reference.column.name, ids, id_column=held.holder_column
                    )
                    yield held.table, self._without_deleted(held.table, holders)

    def _follow_cascades(
        self, table: Table, ids: Ids, ancestors: set[Table]
    ) -> Iterator[tuple[Table, Ids]]:
        ids = references.with_those_below(table, ids)
        yield table, ids
        path = {table, *ancestors}
        for reference in references.to(table):
            if reference.cascades and reference.table not in path:
                children = self._ids_where(reference.table, reference.column.name, ids)
                yield from self._follow_cascades(reference.table, children, path)

    def _ids_where(self, table: Table, column: str, among: Any, id_column: str = "id") -> Ids:
        """Select the rows whose `column` is `among` some values.

        The query names the organization, because every index starts with that column.
        """
        rows = table.alias()
        return select(rows.c[id_column].label("id")).where(
            rows.c.organization_id == self.row.organization_id, rows.c[column].in_(among)
        )

    def _without_deleted(self, table: Table, ids: Ids) -> Ids:
        if table not in self.deleted:
            return ids
        return select(ids.except_(self.deleted[table]).subquery().c.id)


def _tallies(found: list[tuple[Table, Ids]]) -> list[Tally]:
    tallies = []
    for table, ids in _unite_by_table(found).items():
        if count := _count(table, ids):
            tallies.append(Tally(humanize(table.name), count))
    return tallies


def _count(table: Table, ids: Ids) -> int:
    """Count through the model, since the ORM leaves out rows that have been deleted already."""
    model = references.model_of(table)
    return db.session.execute(select(func.count(model.id)).where(model.id.in_(ids))).scalar_one()


def _unite_by_table(found: Iterable[tuple[Table, Ids]]) -> dict[Table, Ids]:
    """Make one query for each table. A delete can reach a table along several paths."""
    queries_by_table: dict[Table, list[Ids]] = defaultdict(list)
    for table, ids in found:
        queries_by_table[table].append(ids)
    return {table: _unite(queries) for table, queries in queries_by_table.items()}


def _unite(queries: list[Ids]) -> Ids:
    if len(queries) == 1:
        return queries[0]
    return select(union(*queries).subquery().c.id)
