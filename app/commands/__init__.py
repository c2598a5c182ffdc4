"""The `flask ...` commands."""

from flask import Flask

from app.commands import (
    demo,
    generate,
    hostnames,
    keys,
    operators,
    orgs,
    sso,
    tenancy,
    tokens,
    worker,
)


def init_app(app: Flask) -> None:
    for command in (
        demo.command,
        generate.group,
        hostnames.group,
        keys.group,
        operators.group,
        orgs.group,
        sso.group,
        tenancy.group,
        tokens.group,
        worker.command,
    ):
        app.cli.add_command(command)
