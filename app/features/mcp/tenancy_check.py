"""Lets `flask tenancy check` try every tool through /mcp, as it tries the tool's route."""

import json
from base64 import b64decode, b64encode
from datetime import timedelta
from typing import Any

from flask import Flask
from sqlalchemy import select
from werkzeug import Request, Response
from werkzeug.exceptions import NotFound
from werkzeug.routing import Rule
from werkzeug.test import EnvironBuilder

from app.discovery import feature_exists
from app.domain import samples
from app.features.mcp.models import OAuthConnection, OAuthToken
from app.features.mcp.services import tokens
from app.features.mcp.settings import PATHS
from app.features.mcp.tools import results
from app.features.mcp.tools.catalogue import Tool, every_tool
from app.models import Membership, db, now
from app.tenancy import hints
from app.web.api import problems

hints.register_access_table(OAuthConnection)
hints.register_access_table(OAuthToken)


class Tools:
    """See `hints.ToolServer`."""

    def tool_for(self, app: Flask, rule: Rule, method: str) -> str | None:
        tools = every_tool(app).values()
        return next(
            (each.name for each in tools if each.rule is rule and each.method == method), None
        )

    def connect(self, member: Membership) -> hints.Headers:
        tomorrow = now() + timedelta(days=1)
        connection = OAuthConnection(
            member_id=member.id,
            client_id="check",
            client_name=member.user.name,  # which says whose it is, wherever it is shown
            redirect_uri="http://localhost/",
            code_challenge="",
            audience="mcp",
            can_change=True,
            sign_in_version=member.user.sign_in_version,
            last_used_at=tomorrow,  # or noting a use would look like the view's own write
            expires_at=tomorrow,
        )
        db.session.add(connection)
        db.session.flush()
        secret = tokens.generate("access")
        tokens.store(connection, "access", secret, can_change=True).expires_at = tomorrow
        return {"Authorization": f"Bearer {secret}"}

    def call(self, app: Flask, tool: str, as_route: Request) -> Response:
        try:
            arguments = _arguments_for(app, every_tool(app)[tool], as_route)
        except NotFound:  # as the route would answer
            return Response(status=404)
        params = {"name": tool, "arguments": arguments}
        builder = EnvironBuilder(
            PATHS["mcp"],
            method="POST",
            headers=[("Authorization", as_route.headers.get("Authorization", ""))],
            json={"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params},
            environ_base={"REMOTE_ADDR": as_route.remote_addr},
        )
        response = Response.from_app(app, builder.get_environ(), buffered=True)
        result = (response.get_json(silent=True) or {}).get("result")
        return _as_from_the_route(result) if result else response


if feature_exists("api"):
    hints.register_tool_server(Tools())


@samples.adjust(OAuthConnection)
def _give_it_to_an_owner(values: samples.Values, source: samples.Samples) -> None:
    """The check opens its pages as the first owner, and one of them is for one's own alone."""
    first_member = select(Membership).order_by(Membership.role != "owner", Membership.created_at)
    values["member_id"] = db.session.scalars(first_member.limit(1)).one().id


def _arguments_for(app: Flask, tool: Tool, as_route: Request) -> dict[str, Any]:
    """Pick from the request the values that the tool takes. The check sends many more."""
    _endpoint, in_path = app.url_map.bind("").match(as_route.path, as_route.method)
    sent: dict[str, dict[str, Any]] = {
        "path": {
            name: each if isinstance(each, int) else str(each) for name, each in in_path.items()
        },
        "query": dict(as_route.args.lists()),
        "body": as_route.get_json(silent=True) or {},
        "file": {},
    }
    if file := as_route.files.get("file"):
        sent["file"] = {"file_name": file.filename, "file_base64": b64encode(file.read()).decode()}
    return {
        name: sent[argument.place][argument.name]
        for name, argument in tool.arguments.items()
        if argument.name in sent[argument.place]
    }


def _as_from_the_route(result: dict[str, Any]) -> Response:
    """Give the result the route's status. All of it stays, for the check to look through."""
    if result.get("isError"):
        of_arguments = {"status": 422, "detail": result["content"][0]["text"]}
        problem = result.get("_meta", {}).get(results.PROBLEM_KEY, of_arguments)
        body = json.dumps(problem | {"result": result})
        return Response(body, problem["status"], mimetype=problems.MIMETYPE)
    content = result["content"][0]
    if encoded := content.get("data") or content.get("resource", {}).get("blob"):
        return Response(b64decode(encoded))
    return Response(json.dumps(result), mimetype="application/json")
