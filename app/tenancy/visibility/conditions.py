"""Turns the declarations into the SQL condition that a row is seen.

The subqueries are on plain tables. So they find a row in the trash too, whose events its readers
go on seeing, and no guard adds anything to them.

The most deeply nested part of an AND or an OR comes first. SQLite's parser keeps what comes before
it on a stack, which overflows at 100 entries.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from sqlalchemy import (
    Column,
    ColumnElement,
    FromClause,
    Table,
    and_,
    exists,
    false,
    inspect,
    or_,
    true,
)
from sqlalchemy.orm import aliased
from sqlalchemy.sql.visitors import replacement_traverse

from app.models import references
from app.models.readers import Sight
from app.models.shares import RowShare
from app.models.visibility import BELOW_A_SEEN_ROW, declaration_of
from app.tenancy.visibility import tables
from app.tenancy.visibility.tables import EVENTS, FILES, MEMBERSHIPS, Way

Sql = ColumnElement[bool]

SHARES = references.table_of(RowShare)


@dataclass(frozen=True)
class Row:
    """A table's place in a statement."""

    table: Table
    entity: Any  # the model, or an alias of it
    columns: Any  # by their names
    plain: FromClause | None = None  # the table's alias, if the statement has no model here

    @classmethod
    def of_model(cls, model_or_alias: Any) -> "Row":
        mapper = inspect(model_or_alias).mapper
        table = mapper.local_table
        keys = {column.name: mapper.get_property_by_column(column).key for column in table.c}
        columns = {name: getattr(model_or_alias, key) for name, key in keys.items()}
        return cls(table, model_or_alias, columns)

    @classmethod
    def of_table(cls, table: Table) -> "Row":
        alias = table.alias()
        return cls(table, aliased(references.model_of(table), alias), alias.c, alias)

    def __getitem__(self, column: str) -> Any:
        return self.columns[column]

    def meets(self, condition: Callable[..., Sql], *arguments: Any) -> Sql:
        """Apply one of a declaration's conditions, which are written for the model."""
        plain = self.plain

        def as_plain_column(element: Any, **_options: Any) -> Any:
            is_its_column = isinstance(element, Column) and element.table == plain
            return self[element.name] if is_its_column else None

        written = and_(true(), condition(self.entity, *arguments))  # it may be a bare column
        return written if plain is None else replacement_traverse(written, {}, as_plain_column)


@dataclass(frozen=True)
class Conditions:
    """Builds the conditions for one reader, whose membership's id is given as SQL."""

    sight: Sight
    member_id: Any
    id_in_hand: Callable[[Table], Any] | None = None

    def is_seen(self, row: Row) -> Sql:
        if tables.sees_all(row.table, self.sight):
            return true()
        is_in_hand = row["id"] == self.id_in_hand(row.table) if self.id_in_hand else false()
        if not tables.may_view(row.table, self.sight):
            return is_in_hand
        if row.table is FILES:
            has_a_reason = or_(false(), *self._has_a_holder(row)) if self.sight.is_guest else true()
            return or_(and_(*self._has_no_hidden_holder(row), has_a_reason), is_in_hand)
        rule = self._for_guest(row) if self.sight.is_guest else self._for_member(row)
        return or_(rule, is_in_hand)

    def _for_member(self, row: Row) -> Sql:
        if row.table is EVENTS:
            return or_(self._subject_is_seen(row, "target"), row["target_table"].is_(None))
        return and_(true(), *self._requirements(row))

    def _for_guest(self, row: Row) -> Sql:
        if row.table is MEMBERSHIPS:
            is_their_own: Sql = row["id"] == self.member_id
            return is_their_own
        # What asks nothing of a member, such as a row without a parent, is closed to a guest.
        parent_ids = [row[each.column.name] for each in tables.parents_of(row.table)]
        has_a_reason = or_(false(), *(each.is_not(None) for each in parent_ids))
        if tables.needs_a_way(row.table, self.sight) or tables.is_about_a_row(row.table):
            has_a_reason = true()
        is_seen = and_(*self._requirements(row), has_a_reason)
        if tables.is_resource(row.table):
            is_seen = or_(is_seen, self._is_shared(row))
        declared = declaration_of(row.table)
        if declared and declared.guests_if:
            return and_(is_seen, row.meets(declared.guests_if))
        return is_seen

    def _requirements(self, row: Row) -> Iterator[Sql]:
        if tables.needs_a_way(row.table, self.sight):
            yield or_(false(), *self._ways(row))
        for parent in tables.parents_of(row.table):
            is_known = BELOW_A_SEEN_ROW.get(inspect(row.entity)) is parent.column
            if not (is_known or tables.sees_all(parent.target, self.sight)):
                parent_id = row[parent.column.name]
                is_seen = self._has_seen_row(row, parent.target, parent_id)
                yield or_(is_seen, parent_id.is_(None)) if parent.column.nullable else is_seen
        if tables.is_about_a_row(row.table):
            yield self._subject_is_seen(row, "row")

    def _ways(self, row: Row) -> Iterator[Sql]:
        declared = declaration_of(row.table)
        if declared and not self.sight.is_guest:
            yield from (row.meets(each, self.member_id) for each in declared.conditions)
        for way in tables.ways_of(row.table):
            if way.back is None:
                yield self._leads_to_reader(row, way)
            else:
                pair = Row.of_table(way.back.table)
                is_its_pair = pair[way.back.column.name] == row["id"]
                yield _exists(pair, row, self._leads_to_reader(pair, way), is_its_pair)

    def _leads_to_reader(self, row: Row, way: Way) -> Sql:
        target_id: ColumnElement[Any] = row[way.onward.column.name]
        if way.onward.target is MEMBERSHIPS:
            is_theirs: Sql = target_id == self.member_id
            return is_theirs
        if tables.sees_all(way.onward.target, self.sight):
            return target_id.is_not(None)
        return self._has_seen_row(row, way.onward.target, target_id)

    def _is_shared(self, row: Row) -> Sql:
        share = Row.of_table(SHARES)
        is_theirs = share["member_id"] == self.member_id
        return _exists(share, row, is_theirs, share["row_id"] == row["id"])

    def _subject_is_seen(self, row: Row, prefix: str) -> Sql:
        """The row names its subject in the columns PREFIX_table and PREFIX_id."""
        name = row[f"{prefix}_table"]
        subjects = tables.subjects_of(row.table)
        hidden = [each for each in subjects if not tables.sees_all(each, self.sight)]
        is_about_another = and_(true(), *(name != each.name for each in hidden))
        cases = [false() if self.sight.is_guest else is_about_another]
        for table in hidden:
            is_seen = self._has_seen_row(row, table, row[f"{prefix}_id"])
            cases.append(and_(name == table.name, is_seen))
        return or_(*cases)

    def _has_a_holder(self, file: Row) -> Iterator[Sql]:
        for reference in references.to(FILES):
            holder = Row.of_table(reference.table)
            yield _exists(holder, file, holder[reference.column.name] == file["id"])

    def _has_no_hidden_holder(self, file: Row) -> Iterator[Sql]:
        for reference in references.to(FILES):
            if not tables.sees_all(reference.table, self.sight):
                holder = Row.of_table(reference.table)
                is_its_holder = holder[reference.column.name] == file["id"]
                # A condition that is NULL hides the row, and so would its negation.
                is_hidden = self.is_seen(holder).is_not(true())
                yield ~_exists(holder, file, is_hidden, is_its_holder)

    def _has_seen_row(self, outer: Row, table: Table, row_id: Any) -> Sql:
        other = Row.of_table(table)
        return _exists(other, outer, self.is_seen(other), other["id"] == row_id)


def _exists(inner: Row, outer: Row, *conditions: Sql) -> Sql:
    """Every index starts with the organization, so the subquery names that too."""
    source: Any = inner.plain
    in_organization = inner["organization_id"] == outer["organization_id"]
    return exists().select_from(source).where(*conditions, in_organization).correlate_except(source)
