"""The `flask ...` commands. They and Alembic load when first used, so never in a web worker."""

from functools import cache
from importlib import import_module
from typing import Any

import click
from flask import Flask
from flask.cli import AppGroup
from werkzeug.local import LocalProxy

from app.domain.schema import MIGRATIONS
from app.models import db

# Each command's name, and where it is in this package.
COMMANDS = {
    "data": "data:group",
    "demo": "demo:command",
    "doctor": "doctor:command",
    "generate": "generate:group",
    "hostnames": "hostnames:group",
    "keys": "keys:group",
    "operators": "operators:group",
    "orgs": "orgs:group",
    "sso": "sso:group",
    "tenancy": "tenancy:group",
    "tokens": "tokens:group",
    "worker": "worker:command",
}


def init_app(app: Flask) -> None:
    @cache
    def migrate() -> Any:
        from flask_migrate import Migrate

        Migrate(app, db, str(MIGRATIONS))  # adds `flask db`, and replaces the proxy below
        return app.extensions["migrate"]

    class Commands(AppGroup):
        def list_commands(self, ctx: click.Context) -> list[str]:
            return sorted({*self.commands, *COMMANDS, "db"})

        def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
            if cmd_name == "db":
                migrate()
            elif cmd_name in COMMANDS and cmd_name not in self.commands:
                module, name = COMMANDS[cmd_name].split(":")
                self.add_command(getattr(import_module(f"{__name__}.{module}"), name))
            return self.commands.get(cmd_name)

    app.cli = Commands(app.name, app.cli.commands)
    app.extensions["migrate"] = LocalProxy(migrate)
