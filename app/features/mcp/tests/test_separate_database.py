"""Assistants, for an organization that has a database of its own."""

import pytest

pytest.importorskip("app.features.separate_databases.models")

from app.features.mcp.tests.apps import CALLBACK, OutsideApp, answer_in, assistant_of
from app.features.separate_databases.tests.support import HOST, sign_in
from tests.support.client import Client


def test_a_connection_is_named_by_the_move_which_refuses(member, separate):
    assistant = assistant_of(member)
    assert "Its connected apps (MCP)" in separate(status=1)
    assert not assistant.is_shut_out


def test_an_assistant_connects_at_the_subdomain(app, separate):
    separate()
    program = Client(app)
    assert program.get(f"{HOST}/.well-known/oauth-authorization-server").json["issuer"] == HOST
    metadata = {"redirect_uris": [CALLBACK], "token_endpoint_auth_method": "none"}
    client_id = program.open("POST", f"{HOST}/oauth/register", json=metadata).json["client_id"]
    outside = OutsideApp(app, client_id)

    consent = sign_in(app, "member").client.get(HOST + outside.url(resource=f"{HOST}/mcp"))
    form = {"csrf_token": consent.value("csrf_token"), "organization": "acme", "access": "read"}
    agreed = consent.client.open("POST", consent.url, data=form)
    exchange = {
        "grant_type": "authorization_code",
        "client_id": client_id,
        "code": answer_in(agreed.leads_to)["code"],
        "code_verifier": outside.verifier,
        "redirect_uri": CALLBACK,
    }
    token = program.open("POST", f"{HOST}/oauth/token", data=exchange).json["access_token"]

    call = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "members_index"}}
    headers = {"Authorization": f"Bearer {token}", "MCP-Protocol-Version": "2025-11-25"}
    assert "viewer@example.com" in program.open("POST", f"{HOST}/mcp", json=call, headers=headers)
    assert program.open("POST", "/mcp", json=call, headers=headers).status == 401
