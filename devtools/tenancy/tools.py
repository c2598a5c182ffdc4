"""Finds the tools that stand for a route, and gives the check's people their connections."""

from typing import NamedTuple
from uuid import UUID

from flask import Flask
from sqlalchemy import select
from werkzeug.routing import Rule

from app.models import Membership, db
from app.tenancy import hints


class Tool(NamedTuple):
    server: hints.ToolServer
    name: str
    method: str  # Of the route that it calls.


def tools_of(app: Flask, rule: Rule) -> list[Tool]:
    found = []
    for server in hints.TOOL_SERVERS:
        for method in sorted(rule.methods or ()):
            if name := server.tool_for(app, rule, method):
                found.append(Tool(server, name, method))
    return found


def connect(user_id: UUID | None) -> hints.Headers:
    """Return the headers with which a member of the organization in scope calls its tools."""
    member = db.session.scalars(select(Membership).filter_by(user_id=user_id)).one()
    headers: hints.Headers = {}
    for server in hints.TOOL_SERVERS:
        headers |= server.connect(member)
    return headers
