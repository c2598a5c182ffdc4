import os

import pytest

from tests.support.clone import Clone


@pytest.fixture
def clone(tmp_path):
    return Clone(tmp_path / "clone")


def on_every_database():
    """The environment that has a copy's own tests run on PostgreSQL too."""
    return {"TEST_DATABASE_URL": os.environ.get("TEST_DATABASE_URL", "")}
