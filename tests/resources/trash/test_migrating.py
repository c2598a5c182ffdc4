"""A migration keeps the real values of the rows in the trash, which hold stand-ins."""

import pytest
import sqlalchemy as sa
from alembic.migration import MigrationContext
from alembic.operations import Operations

from migrations import steps

SETUP = """
    CREATE TABLE cars (id TEXT PRIMARY KEY, organization_id TEXT, plate VARCHAR(20));
    CREATE TABLE displaced_values (id TEXT, row_id TEXT, place TEXT, value TEXT);
    INSERT INTO cars VALUES ('trashed', 'acme', '12 0a1b2c3d');
    INSERT INTO displaced_values VALUES ('1', 'trashed', 'cars.plate', '12')
"""


@pytest.fixture
def sql():
    engine = sa.create_engine("sqlite://", poolclass=sa.NullPool)
    with engine.begin() as connection, Operations.context(MigrationContext.configure(connection)):
        for statement in SETUP.split(";"):
            connection.exec_driver_sql(statement)
        yield connection.exec_driver_sql


def test_a_new_type_takes_the_real_value_and_not_the_stand_in(sql):
    steps.change_type("cars", "plate", old=sa.String(20), new=sa.Integer())
    assert sql("SELECT plate FROM cars").all() == [(12,)]
    assert sql("SELECT value FROM displaced_values").all() == []


def test_a_value_that_another_row_has_now_is_changed_where_it_is(sql):
    sql("INSERT INTO cars VALUES ('live', 'acme', '12')")
    steps.change_type("cars", "plate", sa.String(20), sa.String(20), using="D-{}".format)
    assert sql("SELECT value FROM displaced_values").all() == [("D-12",)]


def test_it_follows_its_column_through_a_rename(sql):
    steps.rename_column("cars", "plate", "sign")
    assert sql("SELECT place FROM displaced_values").all() == [("cars.sign",)]
