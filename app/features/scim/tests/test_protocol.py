"""scim2-tester, and requests written from Entra's and Okta's documentation."""

import subprocess
import sys

import pytest

from app.features.scim.adapters import storage
from app.features.scim.tests.conftest import GROUP, SCIM, USER, as_members, role_of
from app.models import Credentials, db
from tests.support.cast import account
from tests.support.clone import ROOT
from tests.support.databases import dump, rows
from tests.support.extras import environ_of

ENTERPRISE = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"


@pytest.mark.slow
@pytest.mark.only_on("sqlite")
def test_scim2_tester_finds_no_fault(app, directory):
    from scim2_client.engines.wsgi import WSGISCIMClient  # slow to import
    from scim2_tester import Status, check_server

    db.session.close()
    app.config["RATE_LIMITS"] = False
    headers = {"Authorization": f"Bearer {directory.token}"}
    results = check_server(WSGISCIMClient(app, f"http://localhost{SCIM}", headers), seed=33)
    faults = [each for each in results if each.status not in (Status.SUCCESS, Status.SKIPPED)]
    assert [(each.title, each.reason) for each in faults] == []
    assert len(results) > 100


def test_entra_provisions_changes_and_disables_a_user(directory):
    assert directory.get("/Users", filter='userName eq "no such id"').json["totalResults"] == 0
    created = directory.post(
        "/Users",
        {
            "schemas": [USER, ENTERPRISE],
            "externalId": "0a21f0f2",
            "userName": "Ann_Lee@tenant.example",
            "active": True,
            "emails": [{"primary": True, "type": "work", "value": "Ann@Example.com"}],
            "meta": {"resourceType": "User"},
            "name": {"formatted": "Ann Lee", "familyName": "Lee", "givenName": "Ann"},
            "roles": [],
            "ofItsOwn": 1,
        },
    )
    assert created.status == 201
    assert account("ann").name == "Ann Lee"
    assert role_of("ann@example.com") == "viewer"
    ann = f"/Users/{created.json['id']}"

    changed = directory.patch(
        ann,
        {"op": "Replace", "path": "name.familyName", "value": "Li"},
        {"op": "Add", "path": 'phoneNumbers[type eq "work"].value', "value": "555"},
        {"op": "Add", "path": f"{ENTERPRISE}:department", "value": "Sales"},
        {"op": "Add", "path": f"{ENTERPRISE}:manager", "value": "its id"},
        {"op": "Add", "path": 'emails[type eq "other"].value', "value": "ann@corp.local"},
    )
    assert changed.status in (200, 204)
    assert directory.get(ann).json["phoneNumbers"] == [{"type": "work", "value": "555"}]
    assert account("ann").name == "Ann Lee"

    directory.patch(ann, {"op": "Replace", "path": "active", "value": "False"})
    assert role_of("ann@example.com") is None
    for lookup in [
        'userName eq "ann_lee@TENANT.example"',
        'externalId eq "0a21f0f2"',
        'emails[type eq "work"].value eq "Ann@Example.com"',
    ]:
        (found,) = directory.get("/Users", filter=lookup).json["Resources"]
        assert found["active"] is False
    assert directory.delete(ann).status == 204
    assert directory.get(ann).status == 404


def test_entra_fills_and_empties_a_group(directory):
    ann = directory.add("ann@example.com")
    bob = directory.add("bob@example.com")
    extra = "http://schemas.microsoft.com/2006/11/ResourceManagement/ADSCIM/2.0/Group"
    created = directory.post("/Groups", {"schemas": [GROUP, extra], "displayName": "Sales"})
    sales = f"/Groups/{created.json['id']}"
    directory.patch(sales, {"op": "Add", "path": "members", "value": as_members(ann, bob)})
    removal = [{"$ref": None, **as_members(ann)[0]}]
    directory.patch(sales, {"op": "Remove", "path": "members", "value": removal})
    assert [f"/Users/{each['value']}" for each in directory.get(sales).json["members"]] == [bob]

    found = directory.get("/Groups", filter='displayName eq "Sales"', excludedAttributes="members")
    assert "members" not in found.json["Resources"][0]
    assert directory.delete(sales).status == 204


def test_okta_looks_up_creates_pages_and_deactivates(directory):
    body = {
        "schemas": [USER],
        "userName": "ann@example.com",
        "name": {"givenName": "Ann", "familyName": "Lee"},
        "emails": [{"primary": True, "value": "ann@example.com", "type": "work"}],
        "locale": "en-US",
        "groups": [],
        "password": "1mz050nq",
        "active": True,
    }
    ann = f"/Users/{directory.post('/Users', body).json['id']}"
    assert "1mz050nq" not in dump()
    assert rows(Credentials, user_id=account("ann").id)[0].password_hash is None
    again = directory.post("/Users", body | {"userName": "ANN@example.com"})
    assert again.status == 409
    assert again.json["scimType"] == "uniqueness"

    others = [directory.add(f"{number}@example.com") for number in range(3)]
    page = directory.get("/Users", startIndex=3, count=100).json
    assert page["totalResults"] == 4
    assert [f"/Users/{each['id']}" for each in page["Resources"]] == others[1:]

    directory.patch(ann, {"op": "replace", "value": {"active": False}})
    assert role_of("ann@example.com") is None
    assert directory.put(ann, body).json["active"] is True
    assert role_of("ann@example.com") == "viewer"
    directory.put(ann, body | {"active": False})
    assert role_of("ann@example.com") is None

    team = directory.group("Team", *others)
    group_id = team.removeprefix("/Groups/")
    directory.patch(team, {"op": "replace", "value": {"id": group_id, "displayName": "Crew"}})
    gone = others[0].removeprefix("/Users/")
    directory.patch(team, {"op": "remove", "path": f'members[value eq "{gone}"]'})
    assert directory.get(team).json["displayName"] == "Crew"
    assert len(directory.get(team).json["members"]) == 2


def test_bad_input_gets_a_scim_error_and_stores_nothing(directory, monkeypatch):
    directory.add("ann@example.com")
    before = directory.get("").json
    monkeypatch.setattr(storage, "MAX_SCANNED", 0)
    for reply, status in [
        (directory.post("/Users", {"schemas": [USER]}), 400),
        (directory.post("/Users", {"schemas": [USER], "userName": "a\0b"}), 400),
        (directory.post("/Users", {"schemas": [USER], "userName": "x" * 256}), 400),
        (
            directory.post("/Users", {"schemas": [USER], "userName": "a", "title": "x" * 20_000}),
            400,
        ),
        (directory.post("/Users", {"schemas": [USER], "userName": "x" * 1_000_000}), 413),
        (directory.post("/Users", [1]), 400),
        (directory.post("/Groups", {"schemas": [GROUP], "displayName": "A", "members": [{}]}), 400),
        (directory.get("/Users", filter="userName eq"), 400),
        (directory.get("/Users", filter="(" * 900), 400),
        (directory.get("/Users", filter="title pr"), 400),
        (directory.get("/Users/nobody"), 404),
        (directory.get("/Nothing"), 404),
        (directory.delete("/Users"), 405),
    ]:
        assert reply.status == status, reply.json
        assert reply.json["status"] == str(status)
    assert directory.get("/Users", filter='userName eq "a\\u0000b"').json["totalResults"] == 0
    assert directory.get("/Users", startIndex=10**30).json["Resources"] == []
    assert directory.get("").json == before


@pytest.mark.only_on("sqlite")
def test_while_it_is_off_it_has_no_route_and_imports_no_package(app):
    code = """if True:
        import sys, wsgi
        assert wsgi.app.test_client().get("/organizations/acme/scim/v2/Users").status_code == 404
        assert {"scim2_models", "scim2_server"}.isdisjoint(sys.modules)
    """
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, env=environ_of(app), check=True)
