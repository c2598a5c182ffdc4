"""The ventures' tables and page, someone who reads their history, and a way to change them."""

import pytest

from app.domain import audit
from tests.fields.history import ventures
from tests.support.cast import account, signed_in
from tests.support.tables import tables_for_this_module

venture_tables = tables_for_this_module(ventures.tables)


@pytest.fixture
def site(acme, app_with, venture_tables, monkeypatch):
    """The app with the page of a venture, and with the actions that the generator would declare."""
    for noun in ("venture", "memo", "sponsor"):
        for verb in ("created", "edited", "deleted"):
            action = audit.Action(f"{noun}.{verb}", f"{verb} the {noun} {{target}}", True)
            monkeypatch.setitem(audit.ACTIONS, action.name, action)
    return app_with(ventures.bp)


@pytest.fixture
def reader(site):
    return signed_in(site, account("admin"))


@pytest.fixture
def work(site, acme):
    return ventures.Work(acme.id)
