"""The history of a row says that a member whom it named has left."""

import pytest

from app.domain.deleting import history
from app.domain.organizations import members
from app.models import AuditEvent, Membership
from app.tenancy import organization_scope
from tests.fields.history import ventures
from tests.fields.history.ventures import Venture, latest_changes, url_of
from tests.support.cast import SYSTEM
from tests.support.databases import count, rows
from tests.support.tables import among_the_kits


@pytest.fixture
def leaver(acme):
    (membership,) = rows(Membership, organization_id=acme.id, role="member")
    return membership


def remove(membership):
    tables = ventures.tables.tables.values()
    with among_the_kits(*tables), organization_scope(membership.organization_id):
        members.remove(SYSTEM, membership.user_id)


def test_a_reference_and_a_list_name_whom_they_have_lost(work, reader, leaver):
    name = str(leaver)
    led = work.create(Venture(title="Moon", leader_id=leaver.id))
    crewed = work.create(Venture(title="Mars"))
    work.edit(crewed, crew_ids=[leaver.id])
    remove(leaver)
    assert latest_changes(reader.get(url_of(led))) == {"Leader": f"{name} → —"}
    assert latest_changes(reader.get(url_of(crewed))) == {"Crew": f"Removed: {name}"}


def test_a_row_that_they_have_written_gets_no_event(work, leaver):
    work.create(Venture(title="Moon", author_id=leaver.id))
    remove(leaver)
    assert count(AuditEvent, action="venture.edited") == 0


def test_of_many_rows_all_are_cleared_and_the_newest_get_an_event(work, leaver, monkeypatch):
    monkeypatch.setattr(history, "MAX_ROWS_OF_A_MEMBER", 1)
    work.create(Venture(title="Moon", leader_id=leaver.id))
    work.create(Venture(title="Mars", leader_id=leaver.id))
    remove(leaver)
    (event,) = rows(AuditEvent, action="venture.edited")
    assert event.target_name == "Mars"
    assert count(Venture, leader_id=None) == 2
