"""Guests, and ways to let someone see a private row."""

import pytest
from sqlalchemy import insert, select, update

from app.domain.operations import transaction
from app.models import Membership, db, references
from app.models.shares import RowShare
from app.tenancy import organization_scope
from app.tenancy.visibility import tables
from tests.support.cast import account, join, signed_in


@pytest.fixture
def guest(app, acme):
    """A guest of Acme, with whom nothing has been shared."""
    return signed_in(app, join(acme, account("guest"), "guest"))


@pytest.fixture
def nothing_private(monkeypatch):
    """Let every member see every row, for the tests that are about something else."""
    usual = tables.hidden_from
    monkeypatch.setattr(tables, "hidden_from", lambda sight: sight.is_guest and usual(sight))


def membership_id(client):
    """Return the id of the client's membership in the organization in scope."""
    return db.session.scalars(select(Membership.id).filter_by(user_id=client.user.id)).one()


def share(row, client):
    """Share a row with a guest, without a mail or an audit event."""
    with transaction(), organization_scope(row.organization_id):
        member_id = membership_id(client)
        db.session.add(RowShare(row_table=row.__tablename__, row_id=row.id, member_id=member_id))


def name_in(row, client):
    """Put a member in the first field that lets people see the row, and each row above it."""
    with transaction(), organization_scope(row.organization_id):
        _name_in(references.table_of(type(row)), row.id, membership_id(client))


def _name_in(table, row_id, member_id):
    ways = tables.ways_of(table)[:1]
    above = tables.parents_of(table)
    for way in ways:
        column = way.onward.column
        if way.onward.target is not tables.MEMBERSHIPS:
            above.append(way.onward)
        elif way.back:
            pair = {way.back.column.name: row_id, column.name: member_id}
            db.session.execute(insert(column.table).values(pair))
        else:
            db.session.execute(update(table).filter_by(id=row_id).values({column: member_id}))
    for reference in above:
        parent_id = db.session.scalar(select(reference.column).where(table.c.id == row_id))
        _name_in(reference.target, parent_id, member_id)
