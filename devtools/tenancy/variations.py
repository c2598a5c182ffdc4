"""Makes other states of the sample data, in which a request or a task can be tried again."""

import re
from collections.abc import Collection, Iterator
from datetime import date, datetime, timedelta
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import Column, Enum, Float, Integer, Numeric, String, Table

from app.domain.samples import Values
from app.models import Base, now, references
from app.models.fields.state_fields import state_columns
from app.models.tenant import tenant_tables
from app.tenancy import hints
from devtools.tenancy.scenario import THEIR_MARKER, Scenario
from devtools.tenancy.store import State

MAX_STATUSES = 8
STATUS_COLUMNS = ("status", "state", "stage")
# Work may look for what was due long ago, a little while ago, today or tomorrow. With None, the
# dates stay as they are.
DAYS_FROM_NOW = (None, -400, -3, 0, 1)
ID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")
INCREASE = 40  # Enough to move an average that is shown as a whole number.


class Twin:
    """Our organization with the same values and members, but with other ids and another slug."""

    def __init__(self, scenario: Scenario, state: State | None = None) -> None:
        self.baseline = state or scenario.store.baseline
        self.organization_id = uuid4()
        self.old_slug = scenario.ours.slug
        self.new_slug = f"twin-{uuid4().hex}"
        self.new_ids = {scenario.ours.id: self.organization_id}
        for rows in self.baseline.rows.values():
            for row in rows:
                is_ours = row.get("organization_id") == scenario.ours.id
                if is_ours and isinstance(row.get("id"), UUID):
                    self.new_ids[row["id"]] = uuid4()

    def state(self) -> State:
        """Return the baseline with the twin in the place of our organization."""
        rows = {}
        for table, old_rows in self.baseline.rows.items():
            rows[table] = [self._replace_in_row(row) for row in old_rows]
        files = {self.replace_ids(path): data for path, data in self.baseline.files.items()}
        return State(rows, files)

    def original_of(self, state: State) -> State:
        """Return the baseline with only the rows that a state of the twin still has."""
        rows = {}
        for table, old_rows in self.baseline.rows.items():
            remaining = {row.get("id") for row in state.rows[table]}
            rows[table] = [r for r in old_rows if self._replace_in_row(r).get("id") in remaining]
        return State(rows, self.baseline.files)

    def replace_ids(self, text: str) -> str:
        """Put the twin's ids and slug in place of ours."""
        text = ID.sub(lambda found: str(self.new_ids.get(UUID(found[0]), found[0])), text)
        return text.replace(self.old_slug, self.new_slug)

    def _replace_in_row(self, row: Values) -> Values:
        new_row = dict(row)
        for column, value in row.items():
            if isinstance(value, UUID):
                new_row[column] = self.new_ids.get(value, value)
        if row.get("slug") == self.old_slug:
            new_row["slug"] = self.new_slug
        return new_row


def without_them(scenario: Scenario) -> State:
    """Return the baseline as if the other organization and its people had never signed up."""
    baseline = scenario.store.baseline
    users = baseline.rows[Base.metadata.tables["users"]]
    removed_ids = {user["id"] for user in users if THEIR_MARKER in user["email"]}
    removed_ids.add(scenario.theirs.id)

    kept: dict[Table, list[Values]] = {}
    for table, rows in baseline.rows.items():  # Parents come first, so removals cascade.
        kept[table] = []
        for row in rows:
            ids = {value for value in row.values() if isinstance(value, UUID)}
            if removed_ids.isdisjoint(ids):
                kept[table].append(row)
            elif isinstance(row.get("id"), UUID):
                removed_ids.add(row["id"])
    return State(kept, baseline.files)


def with_larger_numbers(scenario: Scenario, table_names: Collection[str]) -> State:
    """Return the baseline with their numbers in these tables raised, so that any total changes."""
    baseline = scenario.store.baseline
    rows = dict(baseline.rows)
    for table in scenario.tables:
        if table.name in table_names and table.name in tenant_tables:
            rows[table] = [
                _increased(table, row) if row["organization_id"] == scenario.theirs.id else row
                for row in rows[table]
            ]
    return State(rows, baseline.files)


def with_outsider_as(scenario: Scenario, state: State, role: str) -> State:
    """Return the state with the user who is in neither organization as a member of ours."""
    table = Base.metadata.tables["memberships"]
    membership = dict(scenario.ours.rows["memberships"])
    membership.update(id=uuid4(), user_id=scenario.outsider.user_id, role=role)
    rows = dict(state.rows)
    rows[table] = [*rows[table], membership]
    return State(rows, state.files)


def states_for_view(scenario: Scenario, endpoint: str) -> Iterator[State]:
    """Yield the baseline with every row unlocked, and ready for the step that the view takes.

    That follows from the declared states, however many there are. A step is known by its view's
    name, such as mark_paid.
    """
    baseline = scenario.store.baseline
    view = endpoint.rpartition(".")[2]
    rows = dict(baseline.rows)
    for table in scenario.tables:
        for column, workflow in state_columns(table).items():
            sources = workflow.sources_of(view.removeprefix("mark_"))
            states = sources or [*workflow.steps, *map(str, _statuses_of(column, []))]
            unlocked = [each for each in states if each not in workflow.locked]
            chosen = (unlocked or states)[0]
            rows[table] = [row | {column.name: chosen} for row in rows[table]]
    if rows != baseline.rows:
        yield State(rows, baseline.files)


def other_states(
    scenario: Scenario, table_names: Collection[str], words: list[str]
) -> Iterator[State]:
    """Yield the baseline with these tables' rows in each status, and with other dates.

    Last, their optional references are emptied, for a view that wants an unassigned row.
    `words` are the statuses to try in a column that is plain text.
    """
    baseline = scenario.store.baseline
    names = set(table_names) - hints.ACCESS_TABLES
    tables = [
        each for each in scenario.tables if each.name in names and "organization_id" in each.c
    ]
    tried = [baseline.rows]
    for days in DAYS_FROM_NOW:
        for status_index in range(MAX_STATUSES):
            rows = dict(baseline.rows)
            for table in tables:
                rows[table] = [
                    _varied(table, row, days, status_index, words) for row in rows[table]
                ]
            if rows not in tried:
                tried.append(rows)
                yield State(rows, baseline.files)

    rows = dict(baseline.rows)
    for table in tables:
        optional = [each.column.name for each in references.of(table) if each.column.nullable]
        rows[table] = [row | dict.fromkeys(optional) for row in rows[table]]
    if rows not in tried:
        yield State(rows, baseline.files)


def _increased(table: Table, row: Values) -> Values:
    new_row = dict(row)
    for column in table.c:
        is_key = column.primary_key or column.foreign_keys
        if isinstance(column.type, Integer | Numeric | Float) and not is_key:
            new_row[column.name] = (row[column.name] or 0) + INCREASE
    return new_row


def _varied(
    table: Table, row: Values, days: int | None, status_index: int, words: list[str]
) -> Values:
    new_row = dict(row)
    for column in table.c:
        value = row[column.name]
        statuses = _statuses_of(column, words)
        if statuses:
            new_row[column.name] = statuses[min(status_index, len(statuses) - 1)]
        elif days is not None and isinstance(value, date):
            # With whole hours, two states that differ in nothing else compare as equal.
            moment = now().replace(minute=0, second=0, microsecond=0) + timedelta(days=days)
            new_row[column.name] = moment if isinstance(value, datetime) else moment.date()
    return new_row


def _statuses_of(column: Column[Any], words: list[str]) -> list[object]:
    if isinstance(column.type, Enum):
        return list(column.type.enum_class or column.type.enums)
    if isinstance(column.type, String) and column.name in STATUS_COLUMNS:
        limit = column.type.length
        return [word for word in words if not limit or len(word) <= limit]
    return []
