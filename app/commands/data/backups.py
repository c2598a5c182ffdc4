"""Each database's own way of backing up, with the options that row-level security calls for."""

import os
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote, urlencode

from click import ClickException, echo
from sqlalchemy import inspect
from sqlalchemy.exc import DBAPIError

from app.models import db
from app.models.engine import bare_engine

MARKS = {"sqlite": b"SQLite format 3\0", "postgresql": b"PGDMP"}


def write(file: Path) -> None:
    """The file appears complete, or not at all."""
    if file.exists():
        raise ClickException(f"{file} exists. Name a new file.")
    if not _has_tables():
        raise ClickException("The database is empty. Are DATABASE_URL and DATA_DIR the app's?")
    file.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=file.parent) as folder:
        draft = Path(folder, "backup")
        draft.touch(mode=0o600)
        if db.engine.dialect.name == "sqlite":  # a plain copy would miss what is still in the WAL
            _copy_sqlite(Path(str(db.engine.url.database)), draft)
        else:
            _run("pg_dump", "--format=custom", "--enable-row-security", f"--file={draft}")
        draft.rename(file)


def restore(file: Path) -> None:
    kind = db.engine.dialect.name
    with file.open("rb") as opened:
        if not opened.read(20).startswith(MARKS[kind]):
            raise ClickException(f"{file} is not a backup of a {kind} database.")
    if inspect(db.engine).get_table_names():  # refuses a superuser, who would own the tables
        raise ClickException("The database has tables. Restore into a new one, before migrating.")
    db.engine.dispose()
    if kind == "sqlite":
        _copy_sqlite(file, Path(str(db.engine.url.database)))
    else:
        _restore_postgresql(file.resolve())


def _restore_postgresql(file: Path) -> None:
    """Without the extensions that a host adds for its own use, which our role may not create."""
    with TemporaryDirectory() as folder:
        contents = Path(folder, "contents")
        _run("pg_restore", "--list", f"--file={contents}", str(file), connect=False)
        entries = contents.read_text().splitlines()
        for name in filter(_cannot_create, re.findall(r" EXTENSION - (\S+)", "\n".join(entries))):
            echo(f"The extension {name} is left out. If you need it, have an admin create it.")
            entries = [each for each in entries if f" EXTENSION - {name} " not in f"{each} "]
        # Such an entry is an extension's comment, which only its owner may set.
        contents.write_text("\n".join(each for each in entries if " - EXTENSION " not in each))
        options = "--single-transaction", "--no-owner", "--no-acl", f"--use-list={contents}"
        _run("pg_restore", *options, str(file))


def _cannot_create(extension: str) -> bool:
    with bare_engine(db.engine.url).connect() as connection:  # which rolls back
        name = connection.dialect.identifier_preparer.quote_identifier(extension)
        try:
            connection.exec_driver_sql(f"CREATE EXTENSION IF NOT EXISTS {name} CASCADE")
        except DBAPIError:
            return True
    return False


def _has_tables() -> bool:
    """Not through the app's engine: a backup is how one moves away from a role that it refuses."""
    return bool(inspect(bare_engine(db.engine.url)).get_table_names())


def _copy_sqlite(source: Path, destination: Path) -> None:
    try:
        with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(destination)) as new:
            if (verdict := old.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(verdict)
            old.backup(new)
            new.execute("PRAGMA journal_mode = DELETE")  # or reading it needs a writable folder
    except sqlite3.DatabaseError as error:
        raise ClickException(f"{source} could not be copied: {error}") from None


def _run(program: str, *arguments: str, connect: bool = True) -> None:
    if not shutil.which(program):
        raise ClickException(f"This needs {program}, of the server's own major version.")
    url = db.engine.url
    # Without this scope, every tenant table would be dumped as empty, with no error.
    query = {**url.query, "options": f"{url.query.get('options', '')} -capp.scope=*".strip()}
    bare = url._replace(drivername="postgresql", password=None).set(query={}).render_as_string()
    target = f"--dbname={bare}?{urlencode(query, doseq=True, quote_via=quote)}"
    password = {"PGPASSWORD": url.password} if url.password else {}  # not for `ps` to show
    command = [program, target, *arguments] if connect else [program, *arguments]
    if subprocess.call(command, env=os.environ | password):
        raise ClickException(f"{program} has failed; its message is above.")
