"""An app on the other side of OAuth, and an assistant that calls tools."""

import hashlib
import secrets
from base64 import urlsafe_b64encode
from urllib.parse import parse_qsl, urlencode, urlsplit

from tests.support.client import Client

CURRENT = "2026-07-28"
PREVIOUS = "2025-11-25"
CALLBACK = "https://helper.example:8443/back"  # the tests' client follows no link to a port
MCP_URL = "http://localhost/mcp"
API_URL = "http://localhost/api/v1"


class OutsideApp:
    """It registers, unless it is given the URL of a metadata document as its id."""

    def __init__(self, app, client_id=None, **metadata):
        self.app = app
        self.http = Client(app)
        self.verifier = secrets.token_urlsafe(40)
        self.credentials = {"client_id": client_id}
        if client_id is None:
            self.registration = register(app, **metadata).json
            self.credentials["client_id"] = self.registration["client_id"]

    def url(self, **changes):
        digest = hashlib.sha256(self.verifier.encode()).digest()
        asked = {
            "response_type": "code",
            "client_id": self.credentials["client_id"],
            "redirect_uri": CALLBACK,
            "code_challenge": urlsafe_b64encode(digest).decode().rstrip("="),
            "code_challenge_method": "S256",
            "resource": MCP_URL,
            "state": "the state",
        } | changes
        return "/oauth/authorize?" + urlencode({k: v for k, v in asked.items() if v is not None})

    def consent(self, person, organization="acme", access="change", **changes):
        page = person.get(self.url(**changes))
        return person.post(page.url, {"organization": organization, "access": access})

    def code_from(self, person, **choices):
        page = self.consent(person, **choices)
        assert page.leads_to, page
        return answer_in(page.leads_to)["code"]

    def redeem(self, code, **changes):
        usual = {"code": code, "code_verifier": self.verifier, "redirect_uri": CALLBACK}
        return self.post("token", grant_type="authorization_code", **usual | changes)

    def refresh(self, token, **changes):
        return self.post("token", grant_type="refresh_token", refresh_token=token, **changes)

    def post(self, endpoint, **fields):
        data = {k: v for k, v in (self.credentials | fields).items() if v is not None}
        return self.http.open("POST", f"/oauth/{endpoint}", data=data)

    def tokens_from(self, person, **choices):
        reply = self.redeem(self.code_from(person, **choices))
        assert reply.status == 200, reply.json
        return reply.json


class Assistant:
    def __init__(self, app, token, revision=CURRENT):
        self.http = Client(app)
        self.token = token
        self.revision = revision

    def send(self, method, headers=(), **params):
        usual = {"Authorization": f"Bearer {self.token}", "MCP-Protocol-Version": self.revision}
        if self.revision != PREVIOUS:
            usual |= {"Mcp-Method": method, "Mcp-Name": params.get("name", "")}
            params["_meta"] = {
                "io.modelcontextprotocol/protocolVersion": self.revision,
                "io.modelcontextprotocol/clientCapabilities": {},
            }
        message = {"jsonrpc": "2.0", "id": 7, "method": method, "params": params}
        return self.http.open("POST", "/mcp", json=message, headers=usual | dict(headers))

    def tools(self):
        return {tool["name"]: tool for tool in self.send("tools/list").json["result"]["tools"]}

    def result(self, tool, /, **arguments):
        reply = self.send("tools/call", name=tool, arguments=arguments)
        assert "result" in reply.json, reply.json
        return reply.json["result"]

    def call(self, tool, /, **arguments):
        result = self.result(tool, **arguments)
        assert not result.get("isError"), result
        return result.get("structuredContent")

    def refusal(self, tool, /, **arguments):
        result = self.result(tool, **arguments)
        assert result.get("isError"), result
        return result["content"][0]["text"]

    @property
    def is_shut_out(self):
        return self.send("tools/call", name="members_index").status == 401


def register(app, **changes):
    usual = {"client_name": "Helper", "redirect_uris": [CALLBACK]}
    metadata = usual | {"token_endpoint_auth_method": "none"} | changes
    return Client(app).open("POST", "/oauth/register", json=metadata)


def assistant_of(person, **choices):
    app = person.http.application
    return Assistant(app, OutsideApp(app).tokens_from(person, **choices)["access_token"])


def answer_in(url):
    return dict(parse_qsl(urlsplit(url).query))
