import pytest
from sqlalchemy import func, select

from app.domain import deleting, resources, signals
from app.domain.deleting import erasing, ties
from app.models import AuditEvent, db
from app.models.blocks import clean_context
from app.tenancy import Actor, organization_scope
from tests.resources.fixtures import finish_tasks
from tests.support.databases import rows


@pytest.fixture
def in_acme(shop, acme, monkeypatch):
    for module in (erasing, ties):
        monkeypatch.setattr(module, "give_way", lambda: None)
    with organization_scope(acme.id):
        yield


@pytest.fixture(params=["at once", "in pieces"])
def size(request, monkeypatch):
    if request.param == "in pieces":
        in_pieces(monkeypatch)


def in_pieces(monkeypatch):
    monkeypatch.setattr(ties, "TIES_IN_A_PIECE", 1)
    monkeypatch.setattr(erasing, "ROWS_IN_A_PIECE", 1)


def system():
    """Return an actor who has the shop's permissions, which exist only during a test."""
    return Actor.system("a test")


def add(resource, **values):
    row = resource.services.create(system(), values)
    db.session.close()
    return row


def fresh(row):
    """Return the row as a new request would find it, or None."""
    db.session.close()
    return db.session.get(type(row), row.id)


def edit(row, **values):
    resources.of_model(type(row)).services.edit(system(), fresh(row), values)


def delete(row):
    resources.of_model(type(row)).services.delete(system(), fresh(row))
    db.session.close()


def restore(row):
    db.session.close()
    deleting.restore(system(), type(row), row.id)


def erase(row):
    db.session.close()
    deleting.erase(system(), type(row), row.id)


def keep_house():
    clean_context().run(signals.housekeeping_starting.send, None)
    finish_tasks()


def stored(model):
    """Count the rows in the table, with those in the trash."""
    return db.session.scalar(select(func.count()).select_from(model.__table__))


def events(*verbs):
    told = [each for each in rows(AuditEvent) if each.action.endswith(verbs)]
    return sorted((each.action, each.target_name) for each in told)
