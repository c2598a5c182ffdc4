"""Single sign-on, set up for Acme through its pages."""

import pytest

from app.models.sso import SsoDomain
from tests.support.cast import ACME
from tests.support.databases import rows
from tests.support.providers import CLIENT_ID, SECRET

SSO = f"{ACME}/settings/sso"


@pytest.fixture
def sso(owner, provider, zone):
    """The provider of Acme, tested, for addresses at example.com."""
    save_provider(owner, provider)
    prove_domain(owner, zone)
    page = provider.approve(owner.get(SSO).click("Test sign-in"), "tester@example.com")
    assert "The test has passed" in page
    return provider


def save_provider(client, provider, url=SSO, **fields):
    usual = {"issuer": provider.issuer, "client_id": CLIENT_ID, "client_secret": SECRET}
    return client.get(f"{url}/provider").submit("Save provider", **usual | fields)


def prove_domain(client, zone, name="example.com", url=SSO):
    page = client.get(url).click("Add a domain").submit("Add domain", name=name)
    zone.prove(rows(SsoDomain)[-1])
    return page.submit(f"Verify {name}")


def to_provider(client, url=f"{ACME}/members"):
    return client.get(url).click("Continue with single sign-on")


def require_sso(owner):
    return owner.get(SSO).click("Require").submit("Require it")
