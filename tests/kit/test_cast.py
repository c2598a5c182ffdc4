"""Most tests get a copy of the cast, which none of them must be able to tell."""

import re
from functools import cache

import pytest

from app.domain import organizations, signals
from app.domain.operations import transaction
from app.domain.rate_limits import MAIL_BY_ADDRESS
from app.models import AuditEvent, Slug, db, now
from tests.support.cast import account
from tests.support.copies import built_or_copied
from tests.support.databases import delete_every_row, dump, rows

ID, TIME = r"UUID\('.*?'\)", r"datetime\.datetime\(.*?\)"


@pytest.fixture
def is_built(app, request):
    """Asks for the organization in an empty database, and says whether that took building it."""
    built = []
    counted = cache(lambda build: lambda: built.append(True) or build())

    def ask(build, first=lambda: None):
        delete_every_row()
        db.session.close()
        built.clear()
        first()
        ask.organization = built_or_copied(counted(build), app, request)
        return bool(built)

    return ask


def bakery():
    return organizations.create(account("ann"), "Bakery")


def test_a_copy_has_the_same_rows_with_ids_and_times_of_its_own(is_built):
    assert [is_built(bakery), is_built(bakery)] == [True, True]
    original, began = dump(), now()
    assert not is_built(bakery)
    assert began <= is_built.organization.created_at < rows(AuditEvent)[0].created_at <= now()
    assert rows(Slug)[0].organization_id == is_built.organization.id
    assert set(re.findall(ID, original)).isdisjoint(re.findall(ID, dump()))
    assert re.sub(f"{ID}|{TIME}", "", original) == re.sub(f"{ID}|{TIME}", "", dump())


def test_it_is_built_again_wherever_a_copy_could_differ(app, is_built):
    def with_another_table():
        with transaction():
            MAIL_BY_ADDRESS.hit("ann")
            return bakery()

    assert [is_built(with_another_table) for _ in range(3)] == [True] * 3
    assert [is_built(bakery) for _ in range(3)] == [True, True, False]
    assert is_built(bakery, first=lambda: account("ann"))
    with signals.member_joined.connected_to(lambda membership: None):
        assert is_built(bakery)
    app.config["MAX_MEMBERS"] = 3
    assert is_built(bakery)
