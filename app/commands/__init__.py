"""Finds the `flask ...` commands.

A module of this package or of devtools/ that has a `command` or a `group` is the command of the
module's name. A folder's commands.py has a `command` or a `group` too, which keeps its own name.
Each is imported when it is first asked for, as is Alembic, so a web worker loads none of them.
"""

import pkgutil
from collections.abc import Callable
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import click
from flask import Flask
from flask.cli import AppGroup
from werkzeug.local import LocalProxy

from app import discovery
from app.domain.upkeep.migration_state import MIGRATIONS
from app.models import db

PACKAGES = ("app.commands", "devtools")
OPEN_GROUPS = ("orgs",)  # a folder's group of the same name adds its commands to one of these


def init_app(app: Flask) -> None:
    @cache
    def set_up_migrations() -> Any:
        from flask_migrate import Migrate
        from flask_migrate.cli import db as db_commands  # type: ignore[import-untyped]

        from app.commands import _migrate

        Migrate(app, db, str(MIGRATIONS))  # adds `flask db`, and replaces the proxy below
        db_commands.add_command(_migrate.command)
        return app.extensions["migrate"]

    app.cli = _LazyCommands(app, set_up_migrations)
    # Flask-Migrate's functions, such as upgrade(), look here. The proxy sets it up on first use.
    app.extensions["migrate"] = LocalProxy(set_up_migrations)
    app.shell_context_processor(_shell_context)


class _LazyCommands(AppGroup):
    """A group that imports each command when it is first asked for."""

    def __init__(self, app: Flask, set_up_migrations: Callable[[], object]) -> None:
        super().__init__(app.name, app.cli.commands)
        self._set_up_migrations = set_up_migrations

    def list_commands(self, ctx: click.Context) -> list[str]:
        names = sorted({*self.commands, *_module_names(), *_commands_of_folders(), "db"})
        return [name for name in names if self.get_command(ctx, name)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name == "db":
            self._set_up_migrations()
        elif cmd_name not in self.commands:
            found = _find(cmd_name)
            if found:
                self.add_command(found, cmd_name)
        return self.commands.get(cmd_name)


def _shell_context() -> dict[str, Any]:
    from app.commands import shell

    return shell.context()


def _find(name: str) -> click.Command | None:
    module_name = _module_names().get(name)
    if module_name is None:
        return _commands_of_folders().get(name)
    found = _command_in(import_module(module_name))
    if name in OPEN_GROUPS and isinstance(found, click.Group):
        added = _commands_of_folders().get(name)
        if isinstance(added, click.Group):
            found.commands.update(added.commands)
    return found


def _module_names() -> dict[str, str]:
    """Map the name of each possible command to that of its module, without importing any."""
    names = {}
    for package in PACKAGES:
        directory = discovery.APP.parent.joinpath(*package.split("."))
        for module in pkgutil.iter_modules([str(directory)]):
            if not module.name.startswith("_"):
                names[module.name.replace("_", "-")] = f"{package}.{module.name}"
    return names


def _commands_of_folders() -> dict[str, click.Command]:
    found = map(_command_in, discovery.modules_named("commands"))
    return {str(command.name): command for command in found if command}


def _command_in(module: ModuleType) -> click.Command | None:
    found = getattr(module, "group", None) or getattr(module, "command", None)
    return found if isinstance(found, click.Command) else None
