"""Works out what deleting a row would do to other rows, before anything changes."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Self
from uuid import UUID

from sqlalchemy import (
    Column,
    Executable,
    Select,
    Table,
    Uuid,
    bindparam,
    exists,
    func,
    select,
    union,
)

from app.domain import locked_rows
from app.domain.deleting import hidden, links, locked
from app.domain.errors import Refusal
from app.domain.text import humanize
from app.i18n import _, english_or
from app.models import TenantModel, db, references
from app.models.erasures import (
    DAYS_IN_TRASH,
    can_be_in_trash,
    has_trash,
    including_deleted,
    is_restorable,
    is_unmarked,
)
from app.models.references import Reference
from app.tenancy import current_organization_id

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
    hidden_obstacle: str  # says so if rows that the reader cannot see prevent it
    days_in_trash: int  # for how long the delete can be undone. It is 0 if it cannot.


def effects_of(row: TenantModel) -> Effects:
    """Count the rows of each table that deleting this row would affect."""
    return _effects(AffectedRows.of(row), locked_rows.lock_of(row))


def effects_of_many(model: type[TenantModel], ids: Ids) -> Effects:
    """Count the rows of each table that deleting all the rows with these ids would affect."""
    return _effects(AffectedRows(references.table_of(model), select(ids.cte().c.id)), None)


def _effects(affected: "AffectedRows", lock: locked_rows.Lock | None) -> Effects:
    going = []
    for table, ids in affected.deleted.items():
        if not links.is_link_table(table):
            others = ids.where(ids.selected_columns.id.not_in(affected.roots))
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
        lock=lock,
        hidden_obstacle=hidden.REASON if hidden.are_in_the_way(affected) else "",
        days_in_trash=DAYS_IN_TRASH if has_trash(affected.table) else 0,
    )


def refuse_if_required(row: TenantModel, affected: "AffectedRows") -> None:
    """Raise a `Refusal` if a row that would stay has a required reference to one that would go."""
    for reference, ids in affected.remaining_references():
        if not reference.column.nullable and _count(reference.table, ids):
            raise still_required(row, reference.table)


def refuse_if_trash_requires(affected: "AffectedRows") -> None:
    """Raise a `Refusal` if erasing these rows would spoil another that can still be restored."""
    for reference, ids in affected.remaining_references():
        if reference.column.nullable or not can_be_in_trash(reference.table):
            continue
        model = references.model_of(reference.table)
        is_kept = ~is_unmarked(model, is_restorable)
        with including_deleted():
            needy = db.session.scalar(select(model.id).where(model.id.in_(ids), is_kept).limit(1))
        if needy:
            message = _(
                "%(others)s in the trash cannot be restored without this. Erase those first.",
                others=humanize(reference.table.name),
            )
            raise Refusal(message)


def still_required(row: TenantModel, by: Table) -> Refusal:
    """Return the refusal to delete a row that rows of another table require."""
    # A catalogue knows the table's name only as a heading, such as "Orders".
    others = english_or(by.name.replace("_", " "), humanize(by.name))
    message = _(
        "%(name)s still has %(others)s. Move or delete those first.", name=str(row), others=others
    )
    return Refusal(message)


class AffectedRows:
    """Builds the queries for the ids of the rows that one delete affects.

    `roots` are the ids of the deleted rows themselves, as a list or as a query. `deleted` has a
    query for each table that loses rows, their own table included.
    """

    def __init__(
        self,
        table: Table,
        roots: Any,
        organization_id: UUID | None = None,
        unused: Collection[Reference] = (),
    ) -> None:
        self.table = table
        self.roots = roots
        self.organization_id = organization_id or current_organization_id()
        self._unused = {reference.column for reference in unused}
        own_ids = self._ids_where(table, "id", roots)
        self.deleted = _unite_by_table(self._follow_cascades(table, own_ids, set()))

    @classmethod
    def of(cls, row: TenantModel) -> Self:
        return cls(references.table_of(type(row)), [row.id], row.organization_id)

    @classmethod
    def as_stored(cls, table: Table, row_id: UUID, organization_id: UUID | None = None) -> Self:
        """Leave out the references that no row has to this one, which the caller has locked.

        Most rows have few, and the queries for the others would take most of a delete's time.
        """
        organization_id = organization_id or current_organization_id()
        every = references.to(table)
        unused = []
        if every:
            query = _query_for_referrers(tuple(reference.column for reference in every))
            are_used = db.session.execute(query, {"owner": organization_id, "target": row_id}).one()
            unused = [each for each, is_used in zip(every, are_used, strict=True) if not is_used]
        has_rows_below = any(
            each.cascades and each.table is table for each in set(every) - set(unused)
        )
        return cls(table, [row_id], organization_id, () if has_rows_below else unused)

    def references_to(self, table: Table) -> list[Reference]:
        return [each for each in references.to(table) if each.column not in self._unused]

    def has_others_in(self, table: Table) -> bool:
        """Say whether the table can lose rows besides the roots."""
        if table is self.table:
            return any(each.cascades and each.table is table for each in self.references_to(table))
        return table in self.deleted

    def remaining_references(self) -> Iterator[tuple[Reference, Ids]]:
        """Yield each reference that does not cascade, with the rows that stay and hold it."""
        for table, ids in self.deleted.items():
            for reference in self.references_to(table):
                if not reference.cascades:
                    referrers = self._ids_where(reference.table, reference.column.name, ids)
                    yield reference, self._without_deleted(reference.table, referrers)

    def list_holders(self) -> Iterator[tuple[Table, Ids]]:
        """Yield the rows that stay, and have a deleted row in a many-to-many list."""
        for table, ids in self.deleted.items():
            for reference in self.references_to(table):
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
        for reference in self.references_to(table):
            if reference.cascades and reference.table not in path:
                children = self._ids_where(reference.table, reference.column.name, ids)
                yield from self._follow_cascades(reference.table, children, path)

    def _ids_where(self, table: Table, column: str, among: Any, id_column: str = "id") -> Ids:
        """Select the rows whose `column` is `among` some values.

        The query names the organization, because every index starts with that column.
        """
        rows = table.alias()
        return select(rows.c[id_column].label("id")).where(
            rows.c.organization_id == self.organization_id, rows.c[column].in_(among)
        )

    def _without_deleted(self, table: Table, ids: Ids) -> Ids:
        if table not in self.deleted:
            return ids
        return select(ids.except_(self.deleted[table]).subquery().c.id)


@cache
def _query_for_referrers(columns: tuple[Column[Any], ...]) -> Executable:
    """Ask of each column whether any row has the id `target` in it."""
    owner = bindparam("owner", type_=Uuid())
    target = bindparam("target", type_=Uuid())
    questions = [
        exists().where(column.table.c.organization_id == owner, column == target)
        for column in columns
    ]
    return select(*questions)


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
