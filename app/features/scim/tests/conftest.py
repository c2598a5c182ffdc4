"""An app with ALLOW_SCIM, in which Acme has proved example.com and has a token."""

from functools import partialmethod

import pytest

from app.features.scim.services import directories
from app.models import Membership
from app.tenancy import organization_scope
from tests.support.apps import with_settings
from tests.support.cast import ACME, SYSTEM, account, actor
from tests.support.client import Client
from tests.support.databases import rows

SCIM = f"{ACME}/scim/v2"
SETTINGS = f"{ACME}/settings/directory"
USER = "urn:ietf:params:scim:schemas:core:2.0:User"
GROUP = "urn:ietf:params:scim:schemas:core:2.0:Group"
PATCH = "urn:ietf:params:scim:api:messages:2.0:PatchOp"


def pytest_runtest_setup(item):
    pytest.importorskip("app.features.sso.models")
    if "api" in item.fixturenames:
        pytest.importorskip("app.features.api.models")


@pytest.fixture(scope="package")
def shared_app(shared_app, tmp_path_factory):
    return with_settings(shared_app, tmp_path_factory, ALLOW_SCIM="true", ALLOW_SSO="true")


class Directory:
    """The provider's side."""

    def __init__(self, app, token):
        self.client = Client(app)
        self.token = token

    def open(self, method, path, body=None, base=SCIM, **query):
        headers = {"Authorization": f"Bearer {self.token}"}
        options = {"json": body, "content_type": "application/scim+json"} if body else {}
        options |= {"headers": headers, "query_string": query, "follow": False}
        return self.client.open(method, base + path, **options)

    get = partialmethod(open, "GET")
    post = partialmethod(open, "POST")
    put = partialmethod(open, "PUT")
    delete = partialmethod(open, "DELETE")

    def patch(self, path, *operations):
        return self.open("PATCH", path, {"schemas": [PATCH], "Operations": operations})

    def add(self, user_name, **attributes):
        """Create a user, and return its path."""
        reply = self.post("/Users", {"schemas": [USER], "userName": user_name, **attributes})
        assert reply.status == 201, reply.json
        return f"/Users/{reply.json['id']}"

    def group(self, name, *users):
        body = {"schemas": [GROUP], "displayName": name, "members": as_members(*users)}
        reply = self.post("/Groups", body)
        assert reply.status == 201, reply.json
        return f"/Groups/{reply.json['id']}"

    def set_active(self, user, is_active):
        return self.patch(user, {"op": "replace", "path": "active", "value": is_active})


def as_members(*users):
    return [{"value": path.removeprefix("/Users/")} for path in users]


def role_of(email):
    """Return their role in the first organization that they are in, or None."""
    return next((each.role for each in rows(Membership) if each.user.email == email), None)


def directory_of(app, organization, who, domain):
    domains = pytest.importorskip("app.features.sso.services.domains")
    owner = actor(account(who), organization)
    with organization_scope(organization.id):
        domains.verify_without_proof(SYSTEM, domain)
        return Directory(app, directories.make_token(owner, "viewer"))


@pytest.fixture
def directory(app, acme):
    return directory_of(app, acme, "owner", "example.com")
