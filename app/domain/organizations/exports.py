"""An owner's export: asked for, built by a task, downloaded, and removed after a week.

`archives` writes the ZIP itself. docs/taking-data-out.md is the manual.
"""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from tempfile import TemporaryFile
from uuid import UUID, uuid4

from sqlalchemy import select

from app.domain import audit, files, mail, outbox, rate_limits, samples
from app.domain.errors import Refusal
from app.domain.operations import exclusively
from app.domain.organizations import archives
from app.i18n import _
from app.models import DataExport, db, now
from app.tenancy import Actor, current_organization_id, organization_in_scope, visibility

KEEP = timedelta(days=7)

REQUESTED = audit.action("export.requested", _("asked for an export of all data"))
DOWNLOADED = audit.action("export.downloaded", _("downloaded an export of all data"))


def current() -> Sequence[DataExport]:
    """Return the exports that have not expired, newest first. An unbuilt one has no `byte_size`."""
    live = select(DataExport).where(DataExport.expires_at > now())
    return db.session.scalars(live.order_by(DataExport.created_at.desc())).all()


def request(actor: Actor) -> None:
    """Queue a new export. The actor is mailed when it is ready."""
    with exclusively(actor, "org:export") as actor:
        _require_every_row(actor)
        if _is_being_built():
            raise Refusal(_("An export is being built already."))
        rate_limits.EXPORTS_BY_ORGANIZATION.hit(current_organization_id())
        export = DataExport(id=uuid4(), expires_at=now() + KEEP)
        db.session.add(export)
        audit.record(actor, REQUESTED, export, "Export")
        queue_tasks(export, actor.email)


def queue_tasks(export: DataExport, email: str | None = None) -> None:
    """Queue the task that builds the export, and the one that removes it when it expires."""
    build = _build.enqueue(str(export.id), email)
    build.topic = export.topic
    expire = _expire.enqueue(str(export.id))
    expire.run_at = export.expires_at


def download(actor: Actor, export: DataExport) -> tuple[Iterator[bytes], int]:
    """Record the download, and return the ZIP in pieces with its size.

    It raises FileNotFoundError if the export is not ready, or has expired.
    """
    if export.byte_size is None or export.expires_at <= now():
        raise FileNotFoundError
    actor.require("org:export")
    _require_every_row(actor)
    chunks, size = files.read(_path(export.id))  # before the lock, since the storage may be slow
    with exclusively(actor, "org:export") as actor:
        audit.record(actor, DOWNLOADED, export, "Export")
    return chunks, size


@outbox.task("exports.build", max_attempts=3, sees_everything="an export has every row")
def _build(export_id: str, email: str | None) -> None:
    export = db.session.get(DataExport, UUID(export_id))
    if export is None or export.byte_size is not None:
        return
    with TemporaryFile() as file:  # on disk, since it may not fit in memory
        archives.write(file)
        size = file.tell()
        file.seek(0)
        files.save(_path(export.id), file)
    export.byte_size = size
    if email:
        mail.send("export_ready", email, organization=organization_in_scope(), lifetime=KEEP)


@outbox.task("exports.expire", sees_everything="it only removes an export")
def _expire(export_id: str) -> None:
    export = db.session.get(DataExport, UUID(export_id))
    if export:
        db.session.delete(export)
    files.remove_folder.enqueue(f"{files.EXPORTS}/{export_id}")


def _require_every_row(actor: Actor) -> None:
    """An export has every row, so it is for those who may see them."""
    for permission in sorted(visibility.needed_permissions()):
        actor.require(permission)


def _is_being_built() -> bool:
    """Say whether an export is unfinished, and has not been given up on."""
    topics = [export.topic for export in current() if export.byte_size is None]
    troubles = outbox.troubles(topics)
    return any(troubles.get(topic) != "failed" for topic in topics)


def _path(export_id: UUID) -> str:
    return f"{files.EXPORTS}/{export_id}/export.zip"


@samples.adjust(DataExport)
def _make_the_sample_ready(values: samples.Values, source: samples.Samples) -> None:
    values["byte_size"] = 1
    files.save(_path(values["id"]), source.text().encode())
