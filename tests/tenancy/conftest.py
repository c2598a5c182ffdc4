"""Tables that only these tests have, to try the guards on models they have never seen."""

from types import SimpleNamespace
from uuid import UUID

import pytest
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy import MetaData, NullPool, create_engine, select
from sqlalchemy.orm import Mapped, relationship

from app.models import TenantModel, db, tenant_reference
from app.tenancy import across_organizations, organization_scope
from migrations import isolation

tables = MetaData()


class Shelf(TenantModel):
    metadata = tables
    __tablename__ = "trial_shelves"

    label: Mapped[str]

    jars: Mapped[list["Jar"]] = relationship(back_populates="shelf", foreign_keys="Jar.shelf_id")


class Jar(TenantModel):
    metadata = tables
    __tablename__ = "trial_jars"
    __table_args__ = (tenant_reference("shelf_id", "trial_shelves"),)

    label: Mapped[str]
    shelf_id: Mapped[UUID | None]

    shelf: Mapped[Shelf | None] = relationship(back_populates="jars", foreign_keys="Jar.shelf_id")


@pytest.fixture(scope="module")
def trial_engines():
    """The tables last for a module, since each change of schema has SQLite's guards made anew."""
    engines = {}
    yield engines
    for engine in engines.values():
        tables.drop_all(engine)


@pytest.fixture
def trial(acme, globex, trial_engines):
    """A shelf with a jar in each organization. Acme's are labelled "ours", Globex's "theirs"."""
    db.session.close()
    if db.engine not in trial_engines:
        trial_engines[db.engine] = engine = create_engine(db.engine.url, poolclass=NullPool)
        with engine.begin() as own, Operations.context(MigrationContext.configure(own)):
            tables.create_all(own)
            for name in tables.tables:
                isolation.isolate(name)
    return SimpleNamespace(ours=_stock(acme, "ours"), theirs=_stock(globex, "theirs"))


def everything_of(organization_id):
    db.session.close()
    with across_organizations("checking on the other organization"):
        queries = (
            select(t).filter_by(organization_id=organization_id) for t in tables.sorted_tables
        )
        return [db.session.execute(query).all() for query in queries]


def _stock(organization, label):
    with organization_scope(organization.id):
        jar = Jar(label=label, shelf=Shelf(label=label))
        db.session.add(jar)
        db.session.commit()
        return SimpleNamespace(organization=organization.id, jar=jar.id, shelf=jar.shelf_id)
