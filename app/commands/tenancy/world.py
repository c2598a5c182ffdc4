"""Two organizations with a marked row in every table, and a way back to that state."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from uuid import UUID

from flask import Flask, Response, session
from flask_wtf.csrf import generate_csrf
from sqlalchemy import Table, inspect, update
from werkzeug.http import parse_cookie

from app.commands.shared import first_line
from app.domain import accounts, api_keys, members, organizations
from app.domain.history import Client
from app.domain.operations import transaction
from app.domain.samples import Samples, Values
from app.models import Base, OrganizationKey, PersonalKey, db, now
from app.tenancy import Actor, across_organizations, organization_scope
from app.tenancy.permissions import OWNER
from app.web import authentication

# Every text of an organization starts with its marker.
IN_BOTH_MARKERS = "zq7x9"
OUR_MARKER, THEIR_MARKER = f"{IN_BOTH_MARKERS}a", f"{IN_BOTH_MARKERS}b"


class Caller(NamedTuple):
    """Pages read the cookie, and the API the key among the headers."""

    name: str
    cookie: str
    headers: dict[str, str]
    user_id: UUID | None = None


@dataclass
class Side:
    id: UUID
    slug: str
    owner: Caller
    key: Caller
    rows: dict[str, Values]
    # A second row of each table, which differs where it can and which nothing refers to.
    spares: dict[str, Values]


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
        self.ours = self._side("Ours", OUR_MARKER, number=1)
        self.theirs = self._side("Theirs", THEIR_MARKER, number=3)
        with self._everything():  # or the first use of a key would look like the view's own write
            for model in (PersonalKey, OrganizationKey):
                db.session.execute(update(model).values(last_used_at=now()))
        self.start = self.look()
        self.their_ids = _ids(self.theirs) - _ids(self.ours)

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

    def _side(self, name: str, marker: str, number: int) -> Side:
        owner = self._caller("the owner of another", email := f"{marker}-owner@example.com")
        with self.app.app_context(), transaction():
            user, _ = accounts.find_or_create(email)
            organization = organizations.create(user, name)
            organization.name = f"{marker}-organization"
            samples = Samples(organization.id, user.id, marker, number)
            with organization_scope(organization.id):
                # With a second owner, the first is free to leave.
                members.add(accounts.create(f"{marker}-second@example.com", "", None), OWNER)
                token = api_keys.create_for_organization(Actor.system("check"), marker, OWNER, None)
                spares = self._fill(samples)
            organization_id, slug = organization.id, organization.slug
        samples.rows["organizations"]["slug"] = slug
        samples.rows["users"] = {"id": samples.rows["memberships"]["user_id"]}
        key = Caller("the key of another", "", {"Authorization": f"Bearer {token}"})
        return Side(organization_id, slug, owner, key, samples.rows, spares)

    def _fill(self, samples: Samples) -> dict[str, Values]:
        spares = {}
        for table in (table for table in self.tables if "organization_id" in table.c):
            try:
                samples.row(table)
            except Exception as error:
                self.unfilled[table.name] = first_line(error)
            with suppress(Exception):  # a constraint may well allow no second one
                spares[table.name] = samples.insert(table, contrary=True)
        return spares

    def _caller(self, name: str, email: str | None) -> Caller:
        headers, user = {}, None
        with self.app.test_request_context():
            if email:
                with transaction():
                    user = accounts.create(email, "", None)
                    user.two_factor_enabled_at = now()
                key = api_keys.create_personal(user, "Check", None, Client())
                headers["Authorization"] = f"Bearer {key}"
                authentication.start_session(user)
            headers["X-CSRFToken"] = generate_csrf()
            response = Response()
            self.app.session_interface.save_session(self.app, session, response)
        cookie = parse_cookie(response.headers["Set-Cookie"])[
            self.app.config["SESSION_COOKIE_NAME"]
        ]
        return Caller(name, cookie, headers, user.id if user else None)


def _tables_as_migrated() -> list[Table]:
    """The models' tables, but for those that lack a migration. Parents come first."""
    database = inspect(db.engine)
    real = {name: columns for (_, name), columns in database.get_multi_columns().items()}
    return [
        table
        for table in Base.metadata.sorted_tables
        if {column.name for column in table.c} <= {c["name"] for c in real.get(table.name, [])}
    ]


def _ids(side: Side) -> set[UUID]:
    rows = (*side.rows.values(), *side.spares.values())
    return {row["id"] for row in rows if isinstance(row.get("id"), UUID)}
