"""The messages of both revisions, and the feature while it is off."""

import subprocess
import sys

import pytest

import config
from app.features.mcp.tests.apps import CURRENT, PREVIOUS, Assistant
from tests.support.api import organization_key
from tests.support.clone import ROOT
from tests.support.extras import environ_of

pytestmark = pytest.mark.only_on("sqlite")
META = '{"jsonrpc": "2.0", "id": 1, "method": "ping", "params": {"_meta": %s}}'


@pytest.fixture
def key(app, acme):
    return organization_key(app, acme, "viewer").key


def test_the_current_revision_needs_no_handshake(app, key):
    robot = Assistant(app, key)
    assert robot.call("organizations_show")["slug"] == "acme"
    found = robot.send("server/discover").json["result"]
    assert found["supportedVersions"] == [CURRENT, PREVIOUS]
    assert found["capabilities"] == {"tools": {}}
    assert robot.send("tools/list").json["result"]["cacheScope"] == "private"


def test_the_revision_before_has_a_handshake_and_no_session(app, key):
    robot = Assistant(app, key, PREVIOUS)
    about = {"capabilities": {}, "clientInfo": {"name": "Test", "version": "1"}}
    reply = robot.send("initialize", protocolVersion="2024-11-05", **about)
    assert reply.json["result"]["protocolVersion"] == PREVIOUS
    assert {"Mcp-Session-Id", "Set-Cookie"}.isdisjoint(reply.headers.keys())
    assert robot.send("ping").json["result"] == {}
    assert "resultType" not in robot.result("organizations_show")


def test_without_a_working_token_every_message_leads_to_discovery(app, visitor, owner):
    for reply in [
        visitor.open("POST", "/mcp", json={}),
        owner.open("POST", "/mcp", json={}),  # a cookie does not count
        visitor.get("/mcp"),
        Assistant(app, "bh_app_wrong").send("server/discover"),
        Assistant(app, "wrong").send("tools/call", name="nothing"),
        Assistant(app, "wrong").send("tools/call", name="members_show"),
    ]:
        assert reply.status == 401
        assert (
            'resource_metadata="http://localhost/.well-known/' in reply.headers["WWW-Authenticate"]
        )

    resource = visitor.get("/.well-known/oauth-protected-resource/mcp").json
    assert resource["resource"] == "http://localhost/mcp"
    server = visitor.get("/.well-known/oauth-authorization-server").json
    assert resource["authorization_servers"] == [server["issuer"]]
    assert server["code_challenge_methods_supported"] == ["S256"]


def test_a_faulty_request_gets_its_error(app, key):
    robot = Assistant(app, key)
    for reply, status, code in [
        (robot.send("prompts/list"), 404, -32601),
        (robot.send("tools/call"), 400, -32602),
        (robot.send("tools/call", name="nothing"), 200, -32602),
        (robot.send("tools/list", cursor="nothing"), 200, -32602),
        (robot.send("tools/list", {"Mcp-Method": "tools/call"}), 400, -32020),
        (robot.send("tools/call", {"Mcp-Name": "other"}, name="members_index"), 400, -32020),
        (robot.send("tools/list", {"Origin": "https://other.example"}), 403, -32600),
        (Assistant(app, key, "2099-01-01").send("tools/list"), 400, -32022),
    ]:
        assert reply.json["error"]["code"] == code
        assert reply.status == status, reply.json


@pytest.mark.parametrize(
    ("body", "status"),
    [
        ('{"jsonrpc": "2.0", "method": "notifications/initialized"}', 202),
        ('{"jsonrpc": "2.0", "id": null, "method": "ping"}', 400),
        ('[{"jsonrpc": "2.0", "id": 1, "method": "ping"}]', 400),
        ('{"jsonrpc": "2.0", "id": "\\ud800", "method": "ping"}', 400),
        (META % '{"io.modelcontextprotocol/protocolVersion": ["a"]}', 400),
        ("[" * 100_000, 400),
        (" " * 1_000_001, 413),
        ("", 400),
    ],
    ids=range(8),
)
def test_any_body_is_answered(visitor, key, body, status):
    headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"}
    assert visitor.open("POST", "/mcp", data=body, headers=headers).status == status


def test_while_it_is_off_it_has_no_route_and_imports_no_package(app):
    code = """if True:
        import sys, wsgi
        client = wsgi.app.test_client()
        assert client.get("/auth/signin").status_code == 200
        assert client.post("/mcp").status_code == 404
        assert client.get("/.well-known/oauth-authorization-server").status_code == 404
        assert {"authlib", "mcp", "mcp_types"}.isdisjoint(sys.modules)
    """
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, env=environ_of(app), check=True)


def test_it_does_not_start_where_tokens_would_travel_in_the_clear(environ):
    with pytest.raises(config.SettingsError, match="ALLOW_MCP needs a BASE_URL that is https"):
        config.load(environ | {"ALLOW_MCP": "true", "BASE_URL": "http://example.com"})
