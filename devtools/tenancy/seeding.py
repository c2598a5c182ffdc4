"""Fills the throwaway app with the `Scenario`: two organizations with marked rows in each table."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import copy
from datetime import timedelta
from uuid import UUID

from flask import Flask, Response, session
from flask_wtf.csrf import generate_csrf
from sqlalchemy import Table, delete, update
from sqlalchemy.exc import IntegrityError
from werkzeug.http import parse_cookie

from app.adapters.secrets import digest
from app.commands.shared import first_line
from app.domain import accounts, organizations, resources, secret_links
from app.domain.operations import transaction
from app.domain.organizations import members
from app.domain.samples import Samples, Values
from app.models import Base, Invitation, OutboxTask, User, UserSession, db, now, references
from app.models.erasures import DAYS_IN_TRASH, PendingErasure
from app.tenancy import across_organizations, hints, organization_scope
from app.tenancy.permissions import MEMBER, OWNER
from app.web import authentication
from devtools.tenancy import tools
from devtools.tenancy.callers import Caller, SharedBrowser
from devtools.tenancy.scenario import (
    LINK_PREFIX,
    OUR_MARKER,
    OUTSIDER_EMAIL,
    SHARED_MARKER,
    THEIR_MARKER,
    TRASH_PREFIX,
    SampleOrganization,
    Scenario,
)
from devtools.tenancy.store import Store


@contextmanager
def seeded(app: Flask) -> Iterator[Scenario]:
    """Fill the app's empty database, and yield the scenario that describes what is in it."""
    with app.app_context():
        connection = db.engine.connect()
    with connection:
        yield _Seeder(app, Store(app, connection)).seed()


class _Seeder:
    def __init__(self, app: Flask, store: Store) -> None:
        self.app = app
        self.store = store
        self.unfilled_tables: dict[str, str] = {}

    def seed(self) -> Scenario:
        visitor = self._create_caller("a visitor who is signed out", email=None)
        outsider = self._create_caller("a user who is in neither", OUTSIDER_EMAIL)
        owner_of_both = self._create_caller(
            "an owner of both", f"{SHARED_MARKER}-owner@example.com"
        )
        # The numbers differ, so that a row's number or amount also tells whose it is.
        ours = self._create_organization(OUR_MARKER, owner_of_both, number=1)
        theirs = self._create_organization(THEIR_MARKER, owner_of_both, number=3)
        with self.app.app_context(), across_organizations("the check's own data"), transaction():
            shared_member_id = _share_member(ours, theirs)
            self._fill_account_tables(theirs, shared_member_id)
            ours.owner = _connected(ours.owner, ours)
            theirs.owner = _connected(theirs.owner, theirs)
            owner_of_both = _connected(owner_of_both, ours, theirs)
            db.session.execute(delete(OutboxTask))  # Or the seeding's mail would count as a view's.
        self.store.save_baseline()
        return Scenario(
            app=self.app,
            store=self.store,
            ours=ours,
            theirs=theirs,
            visitor=visitor,
            outsider=outsider,
            owner_of_both=owner_of_both,
            shared_browser=SharedBrowser(self.app, owner_of_both),
            shared_member_id=shared_member_id,
            unfilled_tables=self.unfilled_tables,
        )

    def _create_caller(self, name: str, email: str | None) -> Caller:
        """Create a user and sign them in. Without an address, it is a visitor with a CSRF token."""
        headers: dict[str, str] = {}
        user_id = None
        with self.app.test_request_context():
            if email:
                with transaction():
                    user = accounts.create(email, email.partition("@")[0] + "-name", None)
                    user.two_factor_enabled_at = now()  # An organization may require it.
                user_id = user.id
                for create_credential in hints.USER_CREDENTIALS:
                    headers |= create_credential(user)
                authentication.start_session(user)
                _keep_sessions_fresh(user)
            headers["X-CSRFToken"] = generate_csrf()
            response = Response()
            self.app.session_interface.save_session(self.app, session, response)
        cookie_name = self.app.config["SESSION_COOKIE_NAME"]
        cookie = parse_cookie(response.headers["Set-Cookie"])[cookie_name]
        return Caller(name, {cookie_name: cookie}, headers, user_id)

    def _create_organization(
        self, marker: str, second_owner: Caller, number: int
    ) -> SampleOrganization:
        owner = self._create_caller("the owner of another", f"{marker}-owner@example.com")
        with self.app.app_context(), transaction():
            user = db.session.get_one(User, owner.user_id)
            organization = organizations.create(user, f"{marker}-organization")
            organization.name += "-name"  # Unlike a slug, a name can be another's too.
            samples = Samples(organization.id, user.id, marker, number)
            with organization_scope(organization.id):
                # With a second owner, the first is free to leave.
                members.add(db.session.get_one(User, second_owner.user_id), OWNER)
                programs = [
                    Caller("the key of another", {}, create_credential())
                    for create_credential in hints.ORGANIZATION_CREDENTIALS
                ]
                spare_rows = self._fill_tenant_tables(samples)
                spare_rows |= fill_trash(samples)
                self._set_tokens(samples)
                _create_secret_links(samples)
                headers = {name: create() for name, create in hints.BLUEPRINT_CREDENTIALS.items()}
                # The spare invitation is addressed to the owner, who can then answer it.
                invitation = update(Invitation).filter_by(id=spare_rows["invitations"]["id"])
                db.session.execute(invitation.values(email=user.email, accepted_at=None))
            member = db.session.get_one(User, samples.rows["memberships"]["user_id"])
            samples.rows["users"] = {"id": member.id, "email": member.email}
            samples.rows["organizations"]["slug"] = organization.slug
        return SampleOrganization(
            organization.id,
            organization.slug,
            marker,
            owner,
            programs,
            samples.rows,
            spare_rows,
            headers,
        )

    def _fill_tenant_tables(self, samples: Samples) -> dict[str, Values]:
        """Insert two rows into each table. `samples` keeps the first; this returns the second."""
        spare_rows = {}
        for table in self.store.tables:
            if "organization_id" not in table.c:
                continue
            try:
                samples.row(table)
            except Exception as error:
                self.unfilled_tables[table.name] = first_line(error)
            with suppress(Exception):  # A constraint may well allow no second row.
                spare_rows[table.name] = samples.insert(table, contrary=True)
        return spare_rows

    def _set_tokens(self, samples: Samples) -> None:
        """Give each `token_hash` column the hash of a known token, so that its pages can open."""
        for table in self.store.tables:
            row = samples.rows.get(table.name)
            if row is None or "id" not in table.c:
                continue
            hash_columns = [name for name in row if name.endswith("token_hash")]
            for column in hash_columns:
                token = samples.text()
                row[column.removesuffix("_hash")] = token
                statement = table.update().filter_by(id=row["id"]).values({column: digest(token)})
                with suppress(Exception), db.session.begin_nested():
                    db.session.execute(statement)

    def _fill_account_tables(self, theirs: SampleOrganization, shared_member_id: UUID) -> None:
        """Give their member a marked row in each table of a user's own, such as the history."""
        their_member = Samples(theirs.id, theirs.rows["users"]["id"], THEIR_MARKER)
        for table in self.store.tables:
            if _belongs_to_a_user(table):
                with suppress(Exception):
                    their_member.insert(table)
        # What one of our members does elsewhere is not for our organization to see, either.
        shared_member = Samples(theirs.id, shared_member_id, THEIR_MARKER)
        shared_member.insert(Base.metadata.tables["account_events"])


def fill_trash(samples: Samples) -> dict[str, Values]:
    """Put a third row of each resource in its trash, and return them as spare rows."""
    trashed = {}
    for resource in resources.every():
        table = references.table_of(resource.model)
        with suppress(Exception):  # Its trash is then reported as not checked.
            row = _insert_another(samples, table)
            marker = PendingErasure(id=row["id"], root_id=row["id"], table_name=table.name)
            marker.name = samples.text()
            marker.deleted_by = {"kind": "user", "name": samples.text()}
            marker.kept_until = now() + timedelta(days=DAYS_IN_TRASH)
            db.session.add(marker)
            trashed[TRASH_PREFIX + table.name] = row
    return trashed


def _insert_another(samples: Samples, table: Table) -> Values:
    """If a unique rule is in the way, try again with new rows for the references to lead to."""
    with suppress(IntegrityError):
        return samples.insert(table)
    others = [each.target.name for each in references.of(table) if not each.cascades]
    fresh = copy(samples)
    fresh.rows = {name: row for name, row in samples.rows.items() if name not in others}
    return fresh.insert(table)


def _create_secret_links(samples: Samples) -> None:
    for kind in secret_links.KINDS.values():
        sample = samples.rows.get(kind.model.__table__.name)
        target = db.session.get(kind.model, sample["id"]) if sample else None
        if target:
            samples.rows[LINK_PREFIX + kind.name] = {"token": kind.create(target)}


def _connected(caller: Caller, *their_organizations: SampleOrganization) -> Caller:
    connections = {}
    for organization in their_organizations:
        with organization_scope(organization.id):
            connections[organization.marker] = tools.connect(caller.user_id)
            db.session.flush()
    return caller._replace(connections=connections)


def _share_member(ours: SampleOrganization, theirs: SampleOrganization) -> UUID:
    """Add our sample member to their organization too, and return that user's id."""
    user = db.session.get_one(User, ours.rows["users"]["id"])
    user.name = f"{SHARED_MARKER}-member"
    user.email = f"{SHARED_MARKER}-member@example.com"
    ours.rows["users"]["email"] = user.email
    with organization_scope(theirs.id):
        members.add(user, MEMBER)
    return user.id


def _belongs_to_a_user(table: Table) -> bool:
    if table.name == "users" or "organization_id" in table.c:
        return False
    return any(key.referred_table.name == "users" for key in table.foreign_key_constraints)


def _keep_sessions_fresh(user: User) -> None:
    """Date the user's sign-in ahead, so that a long check finds what a short one does.

    Some minutes on, noting a session's use would look like the view's own write, and sensitive
    pages would ask for the password again.
    """
    tomorrow = now() + timedelta(days=1)
    with transaction():
        sessions = update(UserSession).filter_by(user_id=user.id)
        db.session.execute(sessions.values(authenticated_at=tomorrow, last_used_at=tomorrow))
