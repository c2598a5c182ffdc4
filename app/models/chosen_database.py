"""Holds which database the present request or task works in. databases.py is the way to use it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from uuid import UUID

from flask import Flask
from flask.globals import app_ctx
from sqlalchemy import Engine

from app.models.blocks import BlockVar


@dataclass(frozen=True)
class Database:
    """One organization's own SQLite database. It has the same schema as the main one."""

    organization_id: UUID
    file: Path
    slug: str = field(compare=False)
    # What BASE_URL and STORAGE_URL are to the main database.
    base_url: str = field(compare=False)
    storage_url: str = field(compare=False)
    app: Flask = field(compare=False, repr=False)
    open_engine: Callable[["Database"], Engine] = field(compare=False, repr=False)


chosen: BlockVar[Database | None] = BlockVar("chosen_database", default=None)


def present() -> Database | None:
    """Return the database that `db.session` and `db.engine` lead to. None is the main one."""
    database = chosen.get()
    # A command may build a second app, on a database of that app's own.
    return database if database and database.app is app_ctx.app else None
