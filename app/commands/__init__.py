"""The `flask ...` commands."""

from flask import Flask

from app.commands import demo, orgs, worker


def init_app(app: Flask) -> None:
    app.cli.add_command(demo.command)
    app.cli.add_command(orgs.group)
    app.cli.add_command(worker.command)
