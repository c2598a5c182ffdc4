"""Asks the guard what is hidden from a reader, and looks for that in what a request or task did.

Each function that finds a leak returns the end of a sentence, or "" for none.
"""

import re
from collections.abc import Mapping
from typing import Any
from uuid import UUID

from sqlalchemy import Table, select

from app.domain.samples import Values
from app.models import Base, db, references
from app.models.erasures import PendingErasure, including_deleted
from app.models.readers import may_be_hidden
from app.tenancy import organization_scope
from app.tenancy.visibility import tables
from app.tenancy.visibility.seeing import seeing_as_user
from devtools.tenancy.hidden.planting import Reader
from devtools.tenancy.outcomes import Outcome
from devtools.tenancy.placeholders import Placeholder
from devtools.tenancy.scenario import (
    MARKER_PREFIX,
    OUR_MARKER,
    OUTSIDER_EMAIL,
    TRASH_PREFIX,
    Scenario,
)
from devtools.tenancy.store import State
from devtools.tenancy.unpacking import text_in

SAMPLE_TEXT = re.compile(rf"{OUR_MARKER}\d{{4}}")
MARKERS = references.table_of(PendingErasure)


def describe(who: str, leak: str) -> str:
    return f"A hidden row is exposed: {who} {leak}."


class Secrets:
    """What is hidden from one reader, in the state that is loaded."""

    def __init__(self, scenario: Scenario, reader: Reader, organization_id: UUID) -> None:
        self.scenario = scenario
        self.reader = reader
        self.baseline = scenario.store.baseline
        self.rows = self._find_rows(organization_id)
        self.ids = {row["id"] for rows in self.rows.values() for row in rows}
        self.texts = self._find_texts()  # Each with the name of its table.

    def pointing_at_them(self, values: Mapping[str, object]) -> dict[str, object]:
        """Return those of the values that can name a hidden row, changed to do so."""
        changed: dict[str, object] = {}
        for name, value in values.items():
            first = value[0] if isinstance(value, list) and value else value
            if isinstance(first, Placeholder) and (hidden := self._value_for(first)):
                changed[name] = [hidden] if isinstance(value, list) else hidden
        return changed

    def without_them(self) -> State:
        """Return the state without each hidden row that no remaining one refers to."""
        kept: dict[Table, list[Values]] = {}
        needed: set[object] = set()
        for table in reversed(self.baseline.rows):  # Children come first.
            rows = self.baseline.rows[table]
            if table in self.reader.product_tables and not _refers_to_itself(table):
                rows = [row for row in rows if row["id"] in needed or row["id"] not in self.ids]
            kept[table] = rows
            needed |= {row[each.column.name] for row in rows for each in references.of(table)}
        return State({table: kept[table] for table in self.baseline.rows}, self.baseline.files)

    def find_in_mail(self, outcome: Outcome, sent: str, *, to_strangers: bool = False) -> str:
        """Look in the mail to the reader, and if asked, in that to anyone who is no member."""
        for mail in outcome.mails:
            is_to_a_stranger = to_strangers and MARKER_PREFIX not in mail.to
            table = self._table_named_in(mail.text, sent)
            if table and mail.to == OUTSIDER_EMAIL:
                return f"was mailed its {table}"
            if table and is_to_a_stranger:
                return f"had its {table} mailed to {mail.to}"
        return ""

    def find(self, outcome: Outcome, sent: str) -> str:
        """Look at something that the reader has done."""
        if table := self._table_named_in(outcome.text, sent):
            return f"was shown its {table}"
        return self.find_in_mail(outcome, sent, to_strangers=True) or self._find_in_rows(
            outcome.state, sent
        )

    def _find_in_rows(self, state: State, sent: str) -> str:
        for table in self.reader.product_tables:
            before = {row["id"]: row for row in self.baseline.rows[table]}
            after = {row["id"]: row for row in state.rows[table]}
            marked = {
                row["id"] for row in state.rows[MARKERS] if row not in self.baseline.rows[MARKERS]
            }
            for row in self.rows.get(table, []):
                if row["id"] in marked or _has_changed(table, row, after.get(row["id"])):
                    return f"changed or deleted its {table.name}"
            for row_id, row in after.items():
                old = before.get(row_id, {})
                new = [value for name, value in row.items() if value != old.get(name)]
                refers_to_one = any(isinstance(each, UUID) and each in self.ids for each in new)
                if refers_to_one or self._table_named_in(repr(new).lower(), sent):
                    return f"wrote a row of {table.name} that refers to one, or holds its data"
        return ""

    def _table_named_in(self, text: str, sent: str) -> str:
        found = set(SAMPLE_TEXT.findall(text)) - set(SAMPLE_TEXT.findall(sent))
        return min((self.texts[each] for each in found if each in self.texts), default="")

    def _value_for(self, placeholder: Placeholder) -> Any:
        """Take the latest hidden row, which is a planted one if there is any."""
        name = placeholder.table.removeprefix(TRASH_PREFIX)
        trashed = {marker["id"] for marker in self.baseline.rows[MARKERS]}
        wants_trashed = name != placeholder.table
        rows = self.rows.get(Base.metadata.tables[name], []) if name in Base.metadata.tables else []
        fitting = [row for row in rows if (row["id"] in trashed) == wants_trashed]
        latest = max(fitting, key=lambda row: row["created_at"], default={})
        return latest.get(placeholder.column)

    def _find_rows(self, organization_id: UUID) -> dict[Table, list[Values]]:
        hidden = {}
        user_id: Any = self.reader.caller.user_id
        with (
            self.scenario.app.app_context(),
            seeing_as_user(user_id),
            organization_scope(organization_id),
            including_deleted(),
        ):
            for table in filter(may_be_hidden, self.scenario.tables):
                seen = set(db.session.scalars(select(references.model_of(table).id)))
                ours = [
                    r for r in self.baseline.rows[table] if r["organization_id"] == organization_id
                ]
                hidden[table] = [row for row in ours if row["id"] not in seen]
        return hidden

    def _find_texts(self) -> dict[str, str]:
        """Return the sample texts that are in hidden rows, or their files, and in no other."""
        people = {row["user_id"] for row in self.rows.get(tables.MEMBERSHIPS, [])}
        hidden: dict[str, str] = {}
        seen = set()
        for table, rows in self.baseline.rows.items():
            for row in rows:
                texts = SAMPLE_TEXT.findall(repr(row).lower())
                if row.get("id") in self.ids or row.get("id") in people:
                    hidden |= dict.fromkeys(texts, table.name)
                else:
                    seen.update(texts)
        for path, content in self.baseline.files.items():
            if any(str(row["id"]) in path for row in self.rows.get(tables.FILES, [])):
                hidden |= dict.fromkeys(SAMPLE_TEXT.findall(text_in(content)), "files")
        return {text: table for text, table in hidden.items() if text not in seen}


def _has_changed(table: Table, before: Values, after: Values | None) -> bool:
    """Losing a reference does not count: any row does when its target is deleted."""
    if after is None:
        return not getattr(references.model_of(table), "__restricted__", False)
    cleared = [each.column.name for each in references.of(table) if after[each.column.name] is None]
    companions = [column.name for column in table.c if column.info.get("is_companion")]
    return any(
        before[name] != after[name] for name in before if name not in (*cleared, *companions)
    )


def _refers_to_itself(table: Table) -> bool:
    return any(each.target is table for each in references.of(table))
