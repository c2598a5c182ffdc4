"""Packs the backups of several databases into one ZIP, when organizations have their own."""

import shutil
from pathlib import Path
from uuid import UUID
from zipfile import BadZipFile, ZipFile

from click import ClickException

MAIN = "main"


def is_bundle(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(4) == b"PK\x03\x04"


def name_of(organization_id: UUID | None) -> str:
    """Return what the ZIP calls an organization's database, or with None, the main one."""
    return f"organizations/{organization_id}.sqlite3" if organization_id else MAIN


def unpack(file: Path, organization_id: UUID | None, target: Path) -> None:
    """Write one of the ZIP's databases to the target."""
    try:
        with ZipFile(file) as bundle, bundle.open(name_of(organization_id)) as packed:
            target.touch(mode=0o600)
            with target.open("wb") as unpacked:
                shutil.copyfileobj(packed, unpacked)
    except (BadZipFile, KeyError):
        raise ClickException(
            f"{file} has no whole copy of that database. An organization's is only in a backup "
            "from when it had its own."
        ) from None
