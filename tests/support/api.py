"""A program that calls the JSON API with a key.

Without the API feature this module still imports, and a test is skipped when it asks for a key.
"""

from functools import partialmethod
from io import BytesIO

import pytest

from app.domain.accounts.history import Client as Origin
from app.models import Organization, db
from app.tenancy import Actor, organization_scope
from tests.support.client import Client

API = "/api/v1"
ACME_API = f"{API}/organizations/acme"
GLOBEX_API = f"{API}/organizations/globex"


class Program:
    def __init__(self, app, key):
        self.client = Client(app)
        self.key = key

    def open(self, method, url, json=None, headers=(), **options):
        """Return a page whose `.errors` maps each field at fault to its message."""
        headers = {"Authorization": f"Bearer {self.key}", **dict(headers)}
        if json is not None:
            options["json"] = json
        reply = self.client.open(method, url, headers=headers, **options)
        problems = reply.json["errors"] if reply.status >= 400 else []
        reply.errors = {problem["field"]: problem["detail"] for problem in problems}
        return reply

    get = partialmethod(open, "GET")
    post = partialmethod(open, "POST")
    patch = partialmethod(open, "PATCH")
    delete = partialmethod(open, "DELETE")

    def listed(self, url, **options):
        """Return the rows on the first page of a list."""
        return self.get(url, **options).json["items"]

    def upload(self, url, name, content):
        return self.open("PUT", url, data={"file": (BytesIO(content), name)})


def organization_key(app, organization, role):
    """Return a program with a new key of the organization's, named Robot."""
    api_keys = pytest.importorskip("app.features.api.services.api_keys")
    with organization_scope(organization.id):
        key = api_keys.create_for_organization(Actor.system("a test"), "Robot", role, None)
    db.session.get(Organization, organization.id)  # taking its lock may have expired it
    return Program(app, key)


@pytest.fixture
def api(app):
    """`api(member)` is a program with a personal key of that client's user."""
    api_keys = pytest.importorskip("app.features.api.services.api_keys")
    programs = {}

    def program(client):
        if client not in programs:
            key = api_keys.create_personal(client.user, "Tests", None, Origin())
            programs[client] = Program(app, key)
        return programs[client]

    return program
