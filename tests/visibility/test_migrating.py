"""Events and shares know the table of their row, through an upgrade and through a rename."""

import sqlalchemy as sa
from alembic.migration import MigrationContext
from alembic.operations import Operations

from app.domain import organizations
from app.domain.organizations import roles
from app.models import AuditEvent
from app.tenancy import organization_scope
from migrations import steps
from migrations.steps import names
from tests.support.cast import SYSTEM, account
from tests.support.databases import count, migrated_again

SETUP = """
    CREATE TABLE deals (id TEXT PRIMARY KEY);
    CREATE TABLE logged (target_table TEXT, target_id TEXT);
    CREATE TABLE shares (row_table TEXT, row_id TEXT);
    INSERT INTO logged VALUES ('deals', '1');
    INSERT INTO shares VALUES ('deals', '1')
"""


def fill(name):
    organization = organizations.create(account("owner"), name)
    with organization_scope(organization.id):
        roles.create(SYSTEM, "Kept", [])
        roles.delete(SYSTEM, roles.create(SYSTEM, "Gone", []).id)


def test_an_earlier_event_gets_the_table_of_its_row(environ):
    with migrated_again(environ, "0024", fill):
        assert count(AuditEvent, target_name="Kept", target_table="custom_roles") == 2
        assert count(AuditEvent, target_name="Gone", target_table=None) == 4


def test_they_follow_a_rename_and_only_events_outlive_the_table():
    engine = sa.create_engine("sqlite://", poolclass=sa.NullPool)
    with engine.begin() as connection, Operations.context(MigrationContext.configure(connection)):
        for statement in SETUP.split(";"):
            connection.exec_driver_sql(statement)
        stored = sa.text("SELECT target_table FROM logged UNION ALL SELECT row_table FROM shares")
        steps.rename_table("deals", "offers")
        assert connection.scalars(stored).all() == ["offers", "offers"]
        names.forget("offers")
        assert connection.scalars(stored).all() == ["offers"]
