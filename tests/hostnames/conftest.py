import pytest

from app.models.hostnames import Hostname
from tests.support.cast import ACME
from tests.support.databases import rows

SUBDOMAIN, CUSTOM = "http://acme.localhost", "http://app.acme.test"
PAGE = f"{ACME}/settings/hostnames"


@pytest.fixture
def app(app):
    app.config.update(TENANT_DOMAIN="localhost")
    return app


@pytest.fixture
def custom(owner, zone):
    """Acme's active hostname."""
    zone.point(add(owner))
    assert "app.acme.test is active" in check(owner)
    return rows(Hostname)[0]


def add(client, name="app.acme.test", page=PAGE):
    client.get(page).click("Add a hostname").submit("Add hostname", name=name)
    return rows(Hostname)[-1]


def check(client, name="app.acme.test", page=PAGE):
    return client.get(page).submit(f"Check {name}")
