"""Measures a tool's call against the same call of the API.

Run: python -m app.features.mcp.benchmark

One gunicorn worker serves both, in turns, to one client with an organization's key. Rate limits are
on. It prints the medians. To see what an allowance adds, give the free plan room for 31 members and
1,000 assistant_calls, and pass --billing.
"""

import http.client
import json
import statistics
import sys
import time
from contextlib import closing
from importlib import import_module
from typing import Any, NamedTuple

from app.domain import accounts, organizations
from app.domain.operations import transaction
from app.domain.organizations import members
from app.features.mcp.adapters.messages import CURRENT
from app.tenancy import Actor, organization_scope
from benchmarks.site import site

ROUNDS = 300
ACME = "/api/v1/organizations/acme"
META = {
    "io.modelcontextprotocol/protocolVersion": CURRENT,
    "io.modelcontextprotocol/clientCapabilities": {},
}


class Case(NamedTuple):
    label: str
    tool: str
    method: str
    path: str


CASES = [
    Case("Read one row", "organizations_show", "GET", ACME),
    Case("List 25 rows", "members_index", "GET", f"{ACME}/members"),
    Case("Change a row", "organizations_update", "PATCH", ACME),
]


def main() -> None:
    billing = {"BILLING": "demo", "APP_ENV": "development"} if "--billing" in sys.argv else {}
    with site(ALLOW_MCP="true", API_REQUESTS_PER_MINUTE="100000", **billing) as installed:
        with installed.app.app_context():
            key = _organization_with_key()
        with installed.node() as node:
            for case in CASES:
                rounds = [_time_both(node.port, key, case, number) for number in range(ROUNDS)]
                by_api, by_tool = (statistics.median(times) for times in zip(*rounds, strict=True))
                ratio = by_tool / by_api
                print(f"{case.label}: API {by_api:.2f} ms, tool {by_tool:.2f} ms, {ratio:.2f}x")


def _organization_with_key() -> str:
    api_keys = import_module("app.features.api").api_keys  # that feature can be removed
    with transaction():
        organization = organizations.create(accounts.create("o@example.com", "Owner", None), "Acme")
        with organization_scope(organization.id):
            for number in range(30):
                members.add(accounts.create(f"{number}@example.com", "Member", None), "member")
            return str(api_keys.create_for_organization(Actor.system("it"), "Key", "owner", None))


def _time_both(port: int, key: str, case: Case, number: int) -> tuple[float, float]:
    def values(way: str) -> dict[str, Any]:
        return {"name": f"Acme {way} {number}"} if case.method != "GET" else {}

    headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"}
    by_api = _time(port, case.method, case.path, values("api"), headers)
    headers |= {"MCP-Protocol-Version": CURRENT, "Mcp-Method": "tools/call", "Mcp-Name": case.tool}
    params = {"name": case.tool, "arguments": values("tool"), "_meta": META}
    message = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params}
    return by_api, _time(port, "POST", "/mcp", message, headers)


def _time(
    port: int, method: str, path: str, body: dict[str, Any], headers: dict[str, str]
) -> float:
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        start = time.perf_counter()
        connection.request(method, path, json.dumps(body) if body else None, headers)
        response = connection.getresponse()
        answer = response.read()
        milliseconds = (time.perf_counter() - start) * 1000
    if response.status != 200 or b'"isError": true' in answer:
        raise RuntimeError(answer)
    return milliseconds


if __name__ == "__main__":
    main()
