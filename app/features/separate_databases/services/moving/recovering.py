"""Puts one organization's database back as it is in a backup, and touches no other."""

import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import UUID

from sqlalchemy import Connection, select, update

from app.domain import platform_log
from app.domain.errors import Refusal
from app.domain.organizations import dns_proofs
from app.features.separate_databases.models import ORGANIZATIONS, State
from app.features.separate_databases.services import directory, rows, tables
from app.features.separate_databases.services.finding import Place
from app.features.separate_databases.services.moving import steps
from app.models import Base, now
from app.models.domain_claims import DomainClaim
from app.models.engine import BUSY_TIMEOUT_MS
from app.models.placement import Placement
from app.tenancy import Actor

RECOVERED = platform_log.action("organization.recovered", "put {target} back as in a backup")

# What whoever runs the app has decided since the backup still holds.
KEPT = (
    "slug",
    "suspended_at",
    "suspension_reason",
    "deleted_at",
    "purge_at",
    "is_deleted_by_customer",
    "database_folder",
)


def recover(actor: Actor, organization_id: UUID, unpack: Callable[[Path], None]) -> Path | None:
    """`unpack` writes the backed-up database to a path. Return where the replaced one is kept."""
    return steps.run_alone(organization_id, lambda place: _recover(actor, place, unpack))


def _recover(actor: Actor, place: Place, unpack: Callable[[Path], None]) -> Path | None:
    if place.state != State.SEPARATE:
        raise Refusal(f"First give it a database of its own: flask orgs separate {place.slug}")
    database = place.own_database
    database.file.parent.mkdir(mode=0o700, exist_ok=True)
    with TemporaryDirectory(dir=database.file.parent) as folder:
        draft = replace(database, file=Path(folder, "draft"))
        unpack(draft.file)
        steps.migrate(draft)
        with rows.connect(None) as main, rows.connect(draft) as own:
            name = _bring_up_to_date(main, own, place)
            own.commit()
        replaced = _replace(database.file, draft.file)

    directory.update_main(database)
    with rows.connect(None) as main:
        steps.record(main, place, actor, RECOVERED, name)
        main.commit()
    return replaced


def _bring_up_to_date(main: Connection, own: Connection, place: Place) -> str:
    """Carry over what must not go back in time, and return the organization's name."""
    (present,) = rows.read(main, ORGANIZATIONS, ORGANIZATIONS.c.id == place.id)
    if present["deleted_at"]:
        raise Refusal(f"It is deleted. First undo that: flask orgs restore {place.slug}")
    values = {name: present[name] for name in KEPT}
    values["database_state"] = State.SEPARATE
    values["version"] = present["version"] + 1
    values["session_version"] = present["session_version"] + 1
    own.execute(ORGANIZATIONS.update().values(values))

    directory.write_shared_tables(main, own)
    for table in [tables.SLUGS, *tables.placed(Placement.TO_MAIN)]:
        rows.make_equal(own, table, rows.read(main, table, table.c.organization_id == place.id))
    _release_names_of_others(own, place)
    for name in ("sessions", "account_tokens"):  # any of them may have been ended since
        own.execute(Base.metadata.tables[name].delete())
    return str(present["name"])


def _release_names_of_others(own: Connection, place: Place) -> None:
    """Another organization may have proved a hostname or a domain that this one had then."""
    for model in DomainClaim.__subclasses__():
        for name in own.scalars(select(model.held_name).where(model.held_name.is_not(None))).all():
            if dns_proofs.holder_of(model, str(name)) not in (None, place.id):
                own.execute(update(model).filter_by(held_name=name).values(held_name=None))


def _replace(file: Path, draft: Path) -> Path | None:
    """Copy with SQLite's backup API, which is one transaction that open connections notice."""
    kept = file.with_name(f"before-{now():%Y%m%d-%H%M%S}.sqlite3")
    is_usable = file.exists()
    try:
        if is_usable:
            _copy(file, kept)
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorname not in ("SQLITE_CORRUPT", "SQLITE_NOTADB"):
            raise
        is_usable = False

    if is_usable:
        _copy(draft, file)
    else:  # whatever is left of it is kept as it is
        for ending in ("-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                Path(f"{file}{ending}").replace(f"{kept}{ending}")
        draft.replace(file)
    return kept if kept.exists() else None


def _copy(source: Path, target: Path) -> None:
    seconds = BUSY_TIMEOUT_MS / 1000
    with closing(sqlite3.connect(source, seconds)) as old, closing(sqlite3.connect(target)) as new:
        old.backup(new)
