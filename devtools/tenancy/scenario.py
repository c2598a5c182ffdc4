"""The data that the check works with: two organizations, their rows, and the people who call.

Every text of an organization starts with its marker, and so do the names of its people. A leak is
then a marker that turns up on the wrong side. seeding.py builds all of this.
"""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from uuid import UUID

from flask import Flask
from sqlalchemy import Table

from app.domain.samples import Values
from devtools.tenancy.callers import Caller, SharedBrowser
from devtools.tenancy.store import Store

MARKER_PREFIX = "zq7x9"  # A search for this matches the rows of both organizations.
OUR_MARKER = f"{MARKER_PREFIX}a"
THEIR_MARKER = f"{MARKER_PREFIX}b"
SHARED_MARKER = f"{MARKER_PREFIX}c"  # For the people who are in both.
THEIR_SLUG = f"{THEIR_MARKER}-organization"  # Their name starts with it too.
OUTSIDER_EMAIL = "outsider@example.com"
# `SampleOrganization.rows` holds a secret link of each kind, as if the kind were a table.
LINK_PREFIX = "links of the kind "
# `SampleOrganization.spare_rows` holds a row in the trash of each resource, in the same way.
TRASH_PREFIX = "the trash of "
DATABASE_NAMES = {"sqlite": "SQLite", "postgresql": "PostgreSQL"}


@dataclass
class SampleOrganization:
    id: UUID
    slug: str
    marker: str
    owner: Caller
    # The organization itself as a caller, once for each kind of credential that a feature has.
    programs: list[Caller]
    # A row of each table, by the table's name. Beside a `token_hash`, it has the `token` itself.
    rows: dict[str, Values]
    # A second row of each table. It differs from the first where it can, and nothing refers to it.
    spare_rows: dict[str, Values]
    # The headers for each blueprint that takes a credential of its own.
    blueprint_headers: dict[str, dict[str, str]]

    def ids(self) -> set[UUID]:
        """Return the ids of its rows and of its owner."""
        ids = [row.get("id") for row in (*self.rows.values(), *self.spare_rows.values())]
        ids.append(self.owner.user_id)
        return {each for each in ids if isinstance(each, UUID)}


@dataclass
class History:
    """What the check has learnt so far. Unlike the app's data, it is never reset."""

    # The markers and ids of one organization that the check itself has sent to the other.
    sent_across: set[str] = field(default_factory=set)
    paths_written: set[Path] = field(default_factory=set)
    has_found_shared_cache: bool = False
    tasks_run: set[str] = field(default_factory=set)
    task_leaks: dict[str, str] = field(default_factory=dict)  # By the task's name.


@dataclass
class Scenario:
    app: Flask
    store: Store
    ours: SampleOrganization  # The one that tries to reach the other's data.
    theirs: SampleOrganization
    visitor: Caller  # Signed out.
    outsider: Caller  # A user who is in neither organization.
    owner_of_both: Caller
    shared_browser: SharedBrowser
    shared_member_id: UUID  # The user behind our sample membership, who is in theirs too.
    unfilled_tables: dict[str, str]  # Those that refused a sample row, each with its error.
    history: History = field(default_factory=History)

    @property
    def tables(self) -> list[Table]:
        return self.store.tables

    @property
    def is_postgresql(self) -> bool:
        return self.store.connection.dialect.name == "postgresql"

    @cached_property
    def their_ids(self) -> set[UUID]:
        return self.theirs.ids() - self.ours.ids()

    @cached_property
    def all_ids(self) -> set[UUID]:
        return self.ours.ids() | self.theirs.ids()

    def record_sent_across(self, sent: str, marker: str) -> None:
        """Remember the texts with this marker that a request has sent to the other organization.

        That organization may keep what it was sent, so it is no leak if it shows them later.
        """
        self.history.sent_across.update(re.findall(rf"{marker}[\w-]*", sent))
        if marker == THEIR_MARKER:
            ids = [str(each) for each in self.their_ids]
            self.history.sent_across.update(each for each in ids if each in sent)
