"""Writes and restores backups with each database's own tools.

On PostgreSQL those need certain options, or row-level security would leave tenant rows out.
"""

import os
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote, urlencode
from zipfile import ZipFile

from click import ClickException, echo
from sqlalchemy import URL, inspect
from sqlalchemy.exc import DBAPIError

from app.commands.data import bundles
from app.models import databases, db
from app.models.engine import bare_engine

FIRST_BYTES = {"sqlite": b"SQLite format 3\0", "postgresql": b"PGDMP"}


def write(file: Path) -> None:
    """Write a backup to a new file, which appears complete or not at all.

    If organizations have databases of their own, it is a ZIP of them all. One that cannot be read
    is left out and reported, since the others still need their backup.
    """
    if file.exists():
        raise ClickException(f"{file} exists. Name a new file.")
    if not _has_tables():
        raise ClickException("The database is empty. Are DATABASE_URL and DATA_DIR the app's?")
    file.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=file.parent) as folder:
        draft = Path(folder, "backup")
        draft.touch(mode=0o600)
        others = databases.others()
        if db.engine.dialect.name == "sqlite":
            _copy_sqlite(_sqlite_file(), draft)
        else:
            _run_on_database(
                "pg_dump", "--format=custom", "--enable-row-security", f"--file={draft}"
            )
        left_out = _add_others(draft, others) if others else []
        if databases.others() != others:
            raise ClickException("An organization has been moved meanwhile. Run this again.")
        draft.rename(file)
    if left_out:
        raise ClickException(f"Wrote {file}, but without:{''.join(left_out)}")


def restore(file: Path) -> None:
    """Read a backup into the database, which must have no tables, and put back any others."""
    if not bundles.is_bundle(file):
        _restore_main(file)
        return
    with TemporaryDirectory() as folder:
        bundles.unpack(file, None, Path(folder, file.name))
        _restore_main(Path(folder, file.name))
    others = databases.others()
    if not others:
        raise ClickException(
            "The main database has been restored, but not the organizations' own: this app is not "
            "set up for those. Restore into a new database, with the settings that the backup had."
        )
    for database in others:
        _restore_other(file, database)


def _add_others(draft: Path, others: list[databases.Database]) -> list[str]:
    """Turn the main database's backup into a ZIP with the others. Describe those left out."""
    copy = draft.rename(draft.with_name("copy"))
    draft.touch(mode=0o600)
    left_out = []
    with ZipFile(draft, "w") as bundle:
        bundle.write(copy, bundles.name_of(None))
        for database in others:
            copy.unlink(missing_ok=True)
            try:
                _copy_sqlite(database.file, copy)
            except ClickException as error:
                left_out.append(f"\n  {database.slug}: {error.message}")
            else:
                bundle.write(copy, bundles.name_of(database.organization_id))
    return left_out


def _restore_other(file: Path, database: databases.Database) -> None:
    if database.file.exists():
        echo(f"The database of {database.slug} is still there, and is left as it is.")
        return
    database.file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = database.file.with_name("draft")
    try:
        bundles.unpack(file, database.organization_id, draft)
    except ClickException:
        echo(f"The database of {database.slug} is not in this backup, and stays closed.", err=True)
    else:
        draft.rename(database.file)


def _restore_main(file: Path) -> None:
    kind = db.engine.dialect.name
    with file.open("rb") as opened:
        if not opened.read(20).startswith(FIRST_BYTES[kind]):
            raise ClickException(f"{file} is not a backup of a {kind} database.")
    # This uses the app's engine on purpose: it refuses a superuser, who would own the tables.
    if inspect(db.engine).get_table_names():
        raise ClickException("The database has tables. Restore into a new one, before migrating.")
    db.engine.dispose()
    if kind == "sqlite":
        _copy_sqlite(file, _sqlite_file())
    else:
        _restore_postgresql(file.resolve())


def _has_tables() -> bool:
    """Ask without the app's engine, since a backup is how one leaves a role that it refuses."""
    return bool(inspect(bare_engine(db.engine.url)).get_table_names())


def _sqlite_file() -> Path:
    return Path(str(db.engine.url.database))


def _copy_sqlite(source: Path, destination: Path) -> None:
    """Copy with SQLite's backup API. A copy of the file would miss what is still in the WAL."""
    if not source.exists():  # or connecting would create it
        raise ClickException(f"{source} is missing.")
    try:
        with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(destination)) as new:
            verdict = old.execute("PRAGMA quick_check").fetchone()[0]
            if verdict != "ok":
                raise sqlite3.DatabaseError(verdict)
            old.backup(new)
            new.execute("PRAGMA journal_mode = DELETE")  # or reading it needs a writable folder
    except sqlite3.DatabaseError as error:
        raise ClickException(f"{source} could not be copied: {error}") from None


def _restore_postgresql(file: Path) -> None:
    with TemporaryDirectory() as folder:
        contents = Path(folder, "contents")
        _run("pg_restore", "--list", f"--file={contents}", str(file))
        contents.write_text(_restorable_entries(contents.read_text()))
        options = ["--single-transaction", "--no-owner", "--no-acl", f"--use-list={contents}"]
        _run_on_database("pg_restore", *options, str(file))


def _restorable_entries(contents: str) -> str:
    """Filter a dump's table of contents, which has a line for each thing to restore.

    A host may have added extensions for its own use, which our role is not allowed to create.
    """
    entries = []
    for entry in contents.splitlines():
        if " - EXTENSION " in entry:  # an extension's comment, which only its owner may set
            continue
        extension = re.search(r" EXTENSION - (\S+)", entry)
        if extension and not _can_create(extension[1]):
            echo(
                f"The extension {extension[1]} is left out. "
                "If you need it, have an admin create it."
            )
            continue
        entries.append(entry)
    return "\n".join(entries)


def _can_create(extension: str) -> bool:
    with bare_engine(db.engine.url).connect() as connection:  # which rolls back at its end
        name = connection.dialect.identifier_preparer.quote_identifier(extension)
        try:
            connection.exec_driver_sql(f"CREATE EXTENSION IF NOT EXISTS {name} CASCADE")
        except DBAPIError:
            return False
    return True


def _run_on_database(program: str, *arguments: str) -> None:
    url = db.engine.url
    # Without the scope "*", every tenant table would be dumped as empty, with no error.
    options = f"{url.query.get('options', '')} -capp.scope=*".strip()
    query = urlencode({**url.query, "options": options}, doseq=True, quote_via=quote)
    without_password = URL.create(
        "postgresql", username=url.username, host=url.host, port=url.port, database=url.database
    )
    _run(program, f"--dbname={without_password.render_as_string()}?{query}", *arguments)


def _run(program: str, *arguments: str) -> None:
    if not shutil.which(program):
        raise ClickException(f"This needs {program}, of the server's own major version.")
    environment = dict(os.environ)
    if db.engine.url.password:  # as an argument, `ps` would show it
        environment["PGPASSWORD"] = db.engine.url.password
    if subprocess.call([program, *arguments], env=environment) != 0:
        raise ClickException(f"{program} has failed; its message is above.")
