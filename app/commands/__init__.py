"""The `flask ...` commands."""

from flask import Flask

from app.commands import demo, generate, operators, orgs, tenancy, tokens, worker


def init_app(app: Flask) -> None:
    for command in (
        demo.command,
        generate.group,
        operators.group,
        orgs.group,
        tenancy.group,
        tokens.group,
        worker.command,
    ):
        app.cli.add_command(command)
