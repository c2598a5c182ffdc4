import pytest

from app.features.imports.tests.reading.support import acting


@pytest.fixture
def in_acme(shop, acme):
    """The test runs on behalf of Acme's admin, with no request."""
    with acting(acme) as actor:
        yield actor
