"""An app with ALLOW_SAML, in which Acme has proved example.com."""

from io import BytesIO

import pytest

from app.features.saml.tests.stand_in import StandIn
from app.tenancy import organization_scope
from tests.support.apps import with_settings
from tests.support.cast import ACME, SYSTEM

SSO = f"{ACME}/settings/sso"


def pytest_runtest_setup(item):
    pytest.importorskip("app.features.sso.models")


@pytest.fixture(scope="package")
def shared_app(shared_app, tmp_path_factory):
    return with_settings(shared_app, tmp_path_factory, ALLOW_SAML="true", ALLOW_SSO="true")


@pytest.fixture(autouse=True)
def proven_domain(acme):
    domains = pytest.importorskip("app.features.sso.services.domains")
    with organization_scope(acme.id):
        domains.verify_without_proof(SYSTEM, "example.com")


@pytest.fixture
def idp(owner):
    """A provider that Acme's owner has saved and tested."""
    idp = StandIn()
    assert "The test has passed" in put_to_use(owner, idp)
    return idp


def upload(owner, metadata, **fields):
    file = BytesIO(metadata if isinstance(metadata, bytes) else metadata.encode())
    return owner.get(f"{SSO}/saml").submit("Save provider", metadata=(file, "idp.xml"), **fields)


def put_to_use(owner, idp):
    upload(owner, idp.metadata())
    return idp.approve(run_test(owner), "tester@example.com")


def run_test(owner):
    return owner.get(f"{SSO}/test", follow=False)


def to_provider(client, **query):
    return client.get("/auth/sso", query_string={"next": f"{ACME}/members"} | query, follow=False)
