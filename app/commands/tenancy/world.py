"""Two organizations with a marked row in every table, and a way back to that state."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from uuid import UUID

from flask import Flask, session
from flask_wtf.csrf import generate_csrf
from sqlalchemy import Table, inspect

from app.commands.tenancy.report import first_line
from app.domain import accounts, members, organizations
from app.domain.operations import transaction
from app.domain.samples import Samples, Values
from app.models import Base, User, db, now
from app.tenancy import across_organizations, organization_scope
from app.tenancy.permissions import OWNER
from app.web import authentication

# Every text of an organization starts with its marker.
OUR_MARKER, THEIR_MARKER = "zqourown", "zqtheirs"


class Caller(NamedTuple):
    name: str
    session: dict[str, Any]
    csrf_token: str


@dataclass
class Side:
    id: UUID
    slug: str
    owner: Caller
    rows: dict[str, Values]


class State(NamedTuple):
    rows: dict[Table, list[Values]]
    files: dict[Path, bytes]


class World:
    """`ours` is the organization that tries to reach `theirs`."""

    def __init__(self, app: Flask) -> None:
        self.app, self.unfilled = app, dict[str, str]()
        self.folder = Path(app.config["DATA_DIR"], "files")
        with app.app_context():
            self.database = "SQLite" if db.engine.dialect.name == "sqlite" else "PostgreSQL"
            self.tables = _tables_as_migrated()
        self.visitor = self._caller("a visitor who is signed out", None)
        self.outsider = self._caller("a user who is in neither", "outsider@example.com")
        self.ours = self._side("Ours", OUR_MARKER, "the owner of another organization")
        self.theirs = self._side("Theirs", THEIR_MARKER, "its own owner")
        self.start = self.look()
        shared = _ids(self.ours.rows)  # such as a row of a global table that both refer to
        self.their_ids = _ids(self.theirs.rows) - shared

    def look(self) -> State:
        with self._everything():
            rows = {
                t: list(map(dict, db.session.execute(t.select()).mappings())) for t in self.tables
            }
        files = {path: path.read_bytes() for path in self.folder.rglob("*") if path.is_file()}
        return State({table: sorted(found, key=repr) for table, found in rows.items()}, files)

    def reset(self, state: State) -> None:
        """Undo whatever a request has done."""
        if state.rows != self.start.rows:
            with self._everything():
                for table in reversed(self.tables):
                    db.session.execute(table.delete())
                for table, rows in self.start.rows.items():
                    stored = [{c.name: r[c.name] for c in table.c if not c.computed} for r in rows]
                    if stored:
                        db.session.execute(table.insert(), stored)
        if state.files != self.start.files:
            shutil.rmtree(self.folder / "organizations", ignore_errors=True)
            for path, data in self.start.files.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(data)

    @contextmanager
    def _everything(self) -> Iterator[None]:
        with self.app.app_context(), across_organizations("the check's own data"), transaction():
            yield

    def _side(self, name: str, marker: str, caller: str) -> Side:
        owner = self._caller(caller, email := f"{marker}-owner@example.com")
        with self.app.app_context(), transaction():
            user, _ = accounts.find_or_create(email)
            organization = organizations.create(user, name)
            organization.name = f"{marker}-organization"
            samples = Samples(organization.id, user.id, marker)
            with organization_scope(organization.id):
                # With a second owner, the first is free to leave.
                members.add(accounts.create(f"{marker}-second@example.com", "", None), OWNER)
                for table in filter(_belongs_to_an_organization, self.tables):
                    try:
                        samples.row(table)
                    except Exception as error:
                        self.unfilled[table.name] = first_line(error)
        samples.rows["organizations"]["slug"] = organization.slug
        samples.rows["users"] = {"id": samples.rows["memberships"]["user_id"]}
        return Side(organization.id, organization.slug, owner, samples.rows)

    def _caller(self, name: str, email: str | None) -> Caller:
        with self.app.test_request_context():
            if email:
                with transaction():
                    user: User = accounts.create(email, "", None)
                    user.two_factor_enabled_at = now()
                authentication.start_session(user)
            csrf_token = generate_csrf()
            return Caller(name, dict(session), csrf_token)


def _tables_as_migrated() -> list[Table]:
    """The models' tables, but for those that lack a migration. Parents come first."""
    database = inspect(db.engine)
    real = {name: columns for (_, name), columns in database.get_multi_columns().items()}
    return [
        table
        for table in Base.metadata.sorted_tables
        if {column.name for column in table.c} <= {c["name"] for c in real.get(table.name, [])}
    ]


def _belongs_to_an_organization(table: Table) -> bool:
    return "organization_id" in table.c


def _ids(rows: dict[str, Values]) -> set[UUID]:
    return {row["id"] for row in rows.values() if isinstance(row.get("id"), UUID)}
