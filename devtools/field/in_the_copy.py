"""Runs in trial.py's copy of the project. Its arguments, if it has any, are for the migration."""

import logging
import sys

from flask import Flask
from sqlalchemy import select
from sqlalchemy.orm import configure_mappers

from app import create_app
from app.models import Base, TenantModel, fields

CANNOT_MIGRATE = 3  # Any other status but 0 comes with a traceback of the app.


def main(arguments: list[str]) -> None:
    app = create_app()
    with app.app_context():
        _build_every_field()
    if not arguments:
        return
    logging.getLogger("flask_migrate").addHandler(logging.StreamHandler(sys.stdout))
    _run(app, "upgrade")
    if "nothing to migrate" in _run(app, "migrate", *arguments):
        _run(app, "revision", *arguments[:2])  # for the lines that trial.py adds


def _build_every_field() -> None:
    """Work out the relationships and formulas, which otherwise wait for their first use."""
    configure_mappers()
    for mapper in Base.registry.mappers:
        if issubclass(mapper.class_, TenantModel):
            for field in fields.of(mapper.class_).values():
                if field.is_computed:
                    select(getattr(mapper.class_, field.name))


def _run(app: Flask, *arguments: str) -> str:
    result = app.test_cli_runner().invoke(args=["db", *arguments])
    print(result.output)
    if result.exit_code:
        if not isinstance(result.exception, SystemExit):
            print(repr(result.exception))
        sys.exit(CANNOT_MIGRATE)
    return result.output


if __name__ == "__main__":
    main(sys.argv[1:])
